// Sends commands, and shows their replies.

import { Refusal, post } from "./api.js";
import { closeDialogs, openDialog } from "./dialogs.js";
import { byId, fill, html, prose, setTone } from "./dom.js";
import { capital, duration } from "./format.js";
import { requestPoll, askLogin, isLoggedIn } from "./login.js";

const FADE_AFTER_MS = 6000;
const STATES = {
  sent: ["busy", "sent, and not yet answered"],
  unanswered: ["bad", "got no reply"],
  accepted: ["busy", "accepted"],
  done: ["good", "done"],
  refused: ["warning", "refused"],
  aborted: ["warning", "aborted"],
  failed: ["bad", "failed"],
};

let followedId, noticeText, fadeTimer;

const title = (name) => capital(name.replace("-", " "));
const outcome = ({ name, state, reason }) =>
  `${title(name)} ${STATES[state][1]}${reason ? `: ${reason}` : ""}`;

/** Shows a notice under the header, where it is always visible. Failures do not fade. */
function notice(tone, text, fades = false) {
  if (text === noticeText) return;
  noticeText = text;
  clearTimeout(fadeTimer);
  byId("notice").hidden = false;
  setTone(byId("notice"), tone);
  fill(byId("notice-text"), prose(text));
  if (fades) fadeTimer = setTimeout(dismiss, FADE_AFTER_MS);
}

function dismiss() {
  byId("notice").hidden = true;
}

async function send(name, values) {
  followedId = noticeText = null;
  notice("busy", `Sending ${name}…`);
  try {
    followedId = (await post(`command/${name}`, values)).id;
  } catch (error) {
    if (error.status === 401) askLogin(`Log in to send ${name}.`, () => send(name, values));
    const unknown = `No answer from the station: ${name} may not have reached it`;
    notice("bad", error instanceof Refusal ? `${title(name)} not sent: ${error.message}` : unknown);
  }
  requestPoll();
}

function valuesOf(form) {
  const value = (input) => {
    if ("list" in input.dataset) return input.value.trim().split(/[,\s]+/).map(Number);
    return input.type === "date" ? input.value || undefined : Number(input.value);
  };
  // The station's own angles are not sent back: angles in a command would shorten the hold.
  const isSent = (input) => !("list" in input.dataset) || input.value !== input.defaultValue;
  const inputs = [...form.querySelectorAll("input")].filter(isSent);
  return Object.fromEntries(inputs.map((one) => [one.name, value(one)]));
}

export function setUpCommands({ calibration, tilt }) {
  const fields = (name) => document.querySelector(`[data-sends="${name}"]`).elements;
  for (const [name, value] of Object.entries(calibration)) {
    fields("calibrate")[name].defaultValue = [value].flat().join(", ");
  }
  if (tilt) Object.assign(fields("move").angle_deg, { min: tilt.min_deg, max: tilt.max_deg });
}

export function showReplies(commands) {
  const item = (command) =>
    html(
      "li",
      { class: "line" },
      html("span", { class: `sign ${STATES[command.state][0]}` }, html("span", {}, prose(outcome(command)))),
      html("small", {}, `${duration(command.age_s)} ago`),
    );
  fill(byId("replies"), commands.map(item));
  const own = commands.find(({ id }) => id === followedId);
  if (own) notice(STATES[own.state][0], outcome(own), ["accepted", "done"].includes(own.state));
}

for (const name of ["stop", "park"]) {
  byId(name).disabled = false; // at once, since they may work when nothing else does
  byId(name).addEventListener("click", () => {
    if (isLoggedIn()) closeDialogs();
    send(name, {});
  });
}
for (const button of document.querySelectorAll("[data-asks]")) {
  const ask = () => openDialog(byId(`ask-${button.dataset.asks}`));
  button.addEventListener("click", () => (isLoggedIn() ? ask() : askLogin("Commands need the password.", ask)));
}
for (const form of document.querySelectorAll("[data-sends]")) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    closeDialogs();
    send(form.dataset.sends, valuesOf(form));
    for (const date of form.querySelectorAll("[type=date]")) date.value = ""; // stated anew for each run
  });
}
byId("dismiss").addEventListener("click", dismiss);
