// Shows the services, the backlog, alerts and events.

import { byId, fill, html, pair, prose } from "./dom.js";
import { capital, day, duration, number, second } from "./format.js";

const SERVICE_TONES = { well: "good", troubled: "warning", offline: "bad", unheard: "unknown" };
const SERVICE_LABELS = { troubled: "has a problem", offline: "offline", unheard: "unknown" };
const EVENT_TONES = { warning: "warning", error: "bad" };
const URGENT = "tilt/unsafe-wind";

const ageNote = (value) => (value.stale ? ` (${duration(value.heard_s)} ago)` : "");

function backlogText(backlog) {
  if (backlog.records === null) return "No InfluxDB is set up";
  if (!backlog.records) return "None";
  return `${backlog.records.toLocaleString("en")} records, ${duration(backlog.behind_s)} behind`;
}

function alertsText({ raised, unsent }) {
  const count = Object.keys(raised).length;
  return `${count || "None"} raised${unsent ? `, ${unsent} still to be sent` : ""}`;
}

export function showHealth({ services, backlog, alerts }) {
  const service = ([name, state]) =>
    html("li", { class: `sign ${SERVICE_TONES[state]}` }, state === "well" ? name : `${name}: ${SERVICE_LABELS[state]}`);
  fill(byId("services"), Object.entries(services).map(service));
  fill(
    byId("stores"),
    pair("Backlog", backlog ? backlogText(backlog) + ageNote(backlog) : "No data"),
    pair("Disk", backlog ? `${number(backlog.free_mb / 1000, 1)} GB free${ageNote(backlog)}` : "No data"),
    alerts && pair("Alerts", alertsText(alerts) + ageNote(alerts)),
  );
  const alert = ([code, text]) =>
    html("li", { class: `sign ${code === URGENT ? "bad" : "warning"}` }, prose(capital(text)));
  fill(byId("alerts"), Object.entries(alerts?.raised ?? {}).map(alert));
}

export function showEvents(events) {
  const item = ({ time, service, level, text }) =>
    html(
      "li",
      { class: EVENT_TONES[level] },
      html("small", {}, `${day(time)} ${second(time)} · ${service}`),
      EVENT_TONES[level] && html("strong", {}, `${capital(level)}: `),
      prose(capital(text)),
    );
  const nothing = html("li", { class: "note" }, "Nothing has happened yet.");
  fill(byId("events"), events.length ? events.map(item) : nothing);
}
