// Polls the station while the page is visible, and passes its state to the modules that show it.

import { showAnswers } from "./answers.js";
import { Refusal, fetchToken, get, noteStationTime } from "./api.js";
import { showCertificates, setUpDownload } from "./files.js";
import { setUpCommands, showReplies } from "./commands.js";
import { showContact } from "./contact.js";
import { byId } from "./dom.js";
import { showEvents, showHealth } from "./health.js";
import { demandLogin, showRights } from "./login.js";
import { setUpPlatform, showPlatform } from "./platform.js";
import { showProcedure } from "./procedure.js";
import { showProfile } from "./profile.js";
import { showPeriod, showReadings, showTrends } from "./readings.js";
import { showTimeHeight } from "./time-height.js";

const BUSY_POLL_MS = 700;
const IDLE_POLL_MS = 2000;
const CLOCK_MS = 250;

/** Each is fetched only when the state names a new edition of it. */
const PARTS = {
  events: showEvents,
  certificates: showCertificates,
  history(history) {
    showTimeHeight(history);
    showProfile(history);
    showTrends(history);
    showReadings(state, station);
  },
};

const editions = {};
const inFlight = new Set();
let station, state, receivedMs, lastError, timer;

async function begin() {
  const [described, now] = await Promise.all([get("station"), get("state"), fetchToken()]);
  byId("name").textContent = described.name;
  byId("site").textContent = described.site;
  byId("version").textContent = `sodarcal ${described.version} · All times are UTC`;
  setUpPlatform(described);
  setUpCommands(described);
  setUpDownload(described, now.now);
  station = described;
  return now;
}

function show() {
  byId("main").hidden = false;
  document.title = `${station.name}: ${state.answers.well.headline}`;
  showRights(state.rights, station);
  showAnswers(state.answers);
  showProcedure(state.procedure);
  showPlatform(state.platform, station);
  showReadings(state, station);
  showHealth(state);
  showReplies(state.commands);
}

/** Runs `work`, unless it is still running under this name. */
async function once(name, work) {
  if (inFlight.has(name)) return;
  inFlight.add(name);
  try {
    await work();
  } finally {
    inFlight.delete(name);
  }
}

async function refresh(name, edition) {
  try {
    PARTS[name](await get(name));
  } catch (error) {
    if (!(error instanceof Refusal)) return; // the next poll tries again
    if (name === "history") PARTS.history({ periods: [], error: error.message });
  }
  editions[name] = edition;
}

async function poll() {
  clearTimeout(timer);
  try {
    state = await (station ? get("state") : begin());
    [receivedMs, lastError] = [Date.now(), null];
    noteStationTime(state.wall_s);
    show();
    for (const [name, edition] of Object.entries(state.editions)) {
      if (editions[name] !== edition) once(name, () => refresh(name, edition));
    }
  } catch (error) {
    lastError = error;
    if (error.status === 401) demandLogin();
  }
  updateClock();
  const isBusy = state?.answers.doing.tone === "busy" || state?.commands[0]?.age_s < 10;
  timer = setTimeout(pollIfVisible, isBusy && !lastError ? BUSY_POLL_MS : IDLE_POLL_MS);
}

function pollIfVisible() {
  if (!document.hidden) once("state", poll);
}

function updateClock() {
  const sinceS = (Date.now() - receivedMs) / 1000;
  if (showContact(state?.now, sinceS, lastError)) showPeriod(state.sodar, sinceS);
}

document.addEventListener("visibilitychange", pollIfVisible);
document.addEventListener("poll", pollIfVisible);
setInterval(updateClock, CLOCK_MS);
pollIfVisible();
