// Logs in and out, and enables the buttons that the user may use.

import { Refusal, logIn, post } from "./api.js";
import { closeDialogs, openDialog } from "./dialogs.js";
import { byId, fill } from "./dom.js";
import { capital } from "./format.js";

const form = byId("login").firstElementChild;
let rights, afterLogin;

export const isLoggedIn = () => rights === "command";
export const requestPoll = () => document.dispatchEvent(new Event("poll"));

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
  afterLogin = then;
  fill(byId("login-why"), why);
  fill(byId("login-error"));
  byId("login-cancel").hidden = byId("main").hidden;
  openDialog(byId("login"));
}

/** Hides the page and asks for the password, if even reading needs a login. */
export function demandLogin() {
  rights = "login";
  byId("main").hidden = true;
  if (!byId("login").open) askLogin("This station needs its password, even to look.");
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const then = afterLogin;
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
  requestPoll();
});

byId("ask-login").addEventListener("click", () => askLogin(""));
byId("logout").addEventListener("click", () => post("logout").then(requestPoll, requestPoll));
