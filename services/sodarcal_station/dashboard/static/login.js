// Logging in and out, and which buttons are on offer.

import { Refusal, logIn, post } from "./api.js";
import { closeDialogs, openDialog } from "./dialogs.js";
import { byId, fill } from "./dom.js";
import { capital } from "./format.js";

const form = byId("login").firstElementChild;
let rights, afterwards;

export const isLoggedIn = () => rights === "command";
export const announceNews = () => document.dispatchEvent(new Event("news"));

/** `now` is "read", "login" or "command". */
export function showRights(now, station) {
  if (now === "command" && byId("login").open) closeDialogs(); // by another tab
  rights = now;
  byId("read-only").hidden = rights !== "read";
  byId("logged-out").hidden = rights !== "login";
  byId("logout").hidden = rights !== "command";
  for (const button of document.querySelectorAll("[data-needs-login]")) {
    button.disabled = rights === "read" || station.can[button.dataset.asks] === false;
  }
}

export function askLogin(why, then) {
  afterwards = then;
  fill(byId("login-why"), why);
  fill(byId("login-error"));
  byId("login-cancel").hidden = byId("main").hidden;
  openDialog(byId("login"));
}

/** The station shows nothing without a login. */
export function demandLogin() {
  rights = "login";
  byId("main").hidden = true;
  if (!byId("login").open) askLogin("This station needs its password, even to look.");
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const then = afterwards;
  try {
    await logIn(form.elements.password.value);
  } catch (error) {
    const reason = error instanceof Refusal ? error.message : "the station does not answer";
    fill(byId("login-error"), `${capital(reason)}.`);
    return form.elements.password.select();
  }
  rights = "command";
  form.reset();
  closeDialogs();
  then?.();
  announceNews();
});

byId("ask-login").addEventListener("click", () => askLogin(""));
byId("logout").addEventListener("click", () => post("logout").then(announceNews, announceNews));
