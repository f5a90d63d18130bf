// Shows whether the page is connected, and greys everything out if it is not.

import { Refusal } from "./api.js";
import { byId, fill, setTone } from "./dom.js";
import { day, second } from "./format.js";

const LOST_AFTER_S = 8;

/** `time` is the station's at the last response, `sinceS` ago. Returns whether the page is live. */
export function showContact(time, sinceS, error) {
  const isLive = time != null && !error && sinceS < LOST_AFTER_S;
  const isLost = !isLive && (time != null || Boolean(error)) && error?.status !== 401;
  document.body.classList.toggle("lost", !isLive);
  setTone(byId("contact"), isLive ? "good" : isLost ? "bad" : "unknown");
  fill(byId("contact"), isLive ? `Live · ${second(time + sinceS)} UTC` : "Not connected");
  for (const label of document.querySelectorAll(".as-of")) {
    fill(label, !isLive && time != null && `as of ${second(time)}`);
  }
  byId("lost").hidden = !isLost;
  if (isLost) {
    const since = time == null ? "" : ` since ${day(time)} ${second(time)} UTC`;
    const why = error instanceof Refusal ? `: ${error.message}` : "";
    const old = time == null ? "" : " The page shows the state at that time.";
    fill(byId("lost"), `No contact with the station${since}${why}.${old}`);
    document.title = `${byId("name").textContent}: ${document.hidden ? "paused" : "no contact"}`;
  }
  return isLive;
}
