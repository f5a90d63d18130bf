// Shows the small cards (period, rain, noise and battery), and marks stale plots.

import { path, plot, scale, trace } from "./chart.js";
import { byId, fill, setTone } from "./dom.js";
import { countdown, duration, number } from "./format.js";

const OVERDUE_PERIODS = 2.5;
const FETCHING_S = 10;

let newest, ambientDb, isCurrent;

const ageOf = (sodar) => sodar.age_s + sodar.heard_s;
const isOverdue = (sodar) => !sodar || ageOf(sodar) > OVERDUE_PERIODS * sodar.length_s;

/** `oldS` is given if the value is stale. */
function show(id, { value, note, oldS, tone }) {
  const card = byId(id);
  const isOld = value != null && oldS != null;
  card.classList.toggle("stale", value == null || isOld);
  setTone(card.querySelector(".value"), tone);
  fill(card.querySelector(".value"), value ?? "–");
  fill(card.querySelector(".note"), isOld ? `Last update ${duration(oldS)} ago` : note);
}

export function showPeriod(sodar, sinceS) {
  if (isOverdue(sodar)) {
    byId("period-bar").value = 0;
    const note = sodar ? `The last ended ${duration(ageOf(sodar))} ago` : "None has come yet";
    return show("period", { note });
  }
  const passedS = Math.max(0, ageOf(sodar) + sinceS) % sodar.length_s;
  byId("period-bar").value = passedS / sodar.length_s;
  show("period", {
    value: countdown(sodar.length_s - passedS),
    note: `left of ${duration(sodar.length_s)}`,
  });
}

export function showReadings({ now, sodar, weather, sound }, station) {
  isCurrent = newest && now - newest.end < OVERDUE_PERIODS * newest.length_s + FETCHING_S;
  for (const id of ["history-card", "profile-card"]) {
    byId(id).classList.toggle("stale", Boolean(newest) && !isCurrent);
  }
  const old = (value) => (value?.stale ? value.heard_s : null);
  show("rain", { ...rain(weather, station, now, sodar?.length_s ?? 600), oldS: old(weather) });
  show("noise", { ...noise(sound?.level_db ?? null), oldS: old(sound) });
  const volts = sodar?.battery_v ?? null;
  const isLow = volts !== null && volts < station.tilt?.min_battery_v;
  show("battery", {
    value: volts === null ? null : `${number(volts, 1)} V`,
    note: volts === null ? "Not reported" : isLow ? "Too low to tilt" : "As the SODAR reports it",
    tone: isLow && "warning",
    oldS: sodar && isOverdue(sodar) ? ageOf(sodar) : null,
  });
}

/** The meter's own level jumps with each of the SODAR's pulses, so the ambient level is shown first. */
function noise(levelDb) {
  if (levelDb === null) return { note: "No reading" };
  const level = `${number(levelDb)} dB`;
  if (ambientDb == null || !isCurrent) return { value: level, note: "Now, with the SODAR's pulses" };
  return { value: `${number(ambientDb)} dB`, note: `Ambient · ${level} now` };
}

function rain(weather, station, now, periodS) {
  if (!weather) return { note: "No reading" };
  const air = [
    weather.temperature_c !== null && `${number(weather.temperature_c, 1)} °C`,
    weather.humidity_percent !== null && `${number(weather.humidity_percent)} % humidity`,
  ].filter(Boolean);
  if (!station.rain_gauge || weather.gauge_failed) {
    return { note: [station.rain_gauge ? "No reading" : "No gauge", ...air].join(" · ") };
  }
  const dryS = weather.last_rain ? now - Date.parse(weather.last_rain) / 1000 : Infinity;
  const value = dryS < periodS ? "Raining" : "Dry";
  const since = value === "Dry" && dryS < Infinity ? [`For ${duration(dryS)}`] : [];
  return { value, note: [...since, ...air].join(" · ") };
}

export function showTrends({ periods }) {
  newest = periods.at(-1);
  ambientDb = newest?.noise_db ?? periods.at(-2)?.noise_db;
  trend("rain-line", "Rain", "mm", periods.map((period) => period.rain_mm), 1);
  trend("noise-line", "Ambient noise", "dB", periods.map((period) => period.noise_db), 10);
  trend("battery-line", "Battery", "V", periods.map((period) => period.battery_v), 1);
}

/** The scale spans at least `minSpan`, so that a small change does not look large. */
function trend(id, name, unit, values, minSpan) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return plot(byId(id), `${name}: no history`, () => []);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const floor = Math.max(0, low - Math.max(0, minSpan - high + low) / 2);
  const label = `${name} in the last ${values.length} periods: from ${low} to ${high} ${unit}`;
  plot(byId(id), label, (width, height) => {
    const x = scale(0, values.length - 1, 1, width - 1);
    const y = scale(floor, Math.max(high, floor + minSpan), height - 2, 2);
    return path("curve", trace(values.map((value, n) => value !== null && [x(n), y(value)])));
  });
}
