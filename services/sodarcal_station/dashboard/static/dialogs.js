// Opens one dialog at a time. None is modal, since that would put Stop out of reach.

import { byId } from "./dom.js";

const dialogs = [...document.querySelectorAll("dialog")];
let opener;

export function openDialog(dialog) {
  if (dialog.open) return;
  closeDialogs();
  opener = document.activeElement;
  byId("main").inert = true;
  dialog.show();
}

export function closeDialogs() {
  if (!dialogs.some((dialog) => dialog.open)) return;
  byId("main").inert = false;
  dialogs.forEach((dialog) => dialog.close());
  opener?.focus();
}

const header = document.querySelector("header");
new ResizeObserver(() => {
  document.documentElement.style.setProperty("--header", `${header.offsetHeight}px`);
}).observe(header);

for (const button of document.querySelectorAll("[data-cancels]")) {
  button.addEventListener("click", closeDialogs);
}
document.addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && !byId("main").hidden) closeDialogs();
});
