// Plots wind speed by time and height. Periods that are not real wind are hatched instead.

import { bottomAxis, leftAxis, path, plot, scale, spaced, text, ticks } from "./chart.js";
import { byId, fill, html } from "./dom.js";
import { day, duration, minute, number, second } from "./format.js";

const COLOURS = 10;
const SPEED_STEPS_MS = [0.5, 1, 1.5, 2, 3, 4, 5];
const TIME_STEPS_S = [10, 30, 60, 300, 600, 1800, 3600, 3 * 3600, 6 * 3600, 86400, 7 * 86400];
const [MIN_COLUMNS, MAX_COLUMNS] = [36, 144];
const TAKEN = { tilt: "Tilted", transponder: "Transponder" };

/** A gate reaches half way to its neighbours. */
function edges(heights) {
  const below = heights[0] - ((heights[1] ?? heights[0] + 10) - heights[0]);
  const above = 2 * heights.at(-1) - (heights.at(-2) ?? below);
  return [...heights, above].map((height, n) => (height + (heights[n - 1] ?? below)) / 2);
}

export const topOf = (grids) => Math.max(10, ...grids.map((heights) => edges(heights).at(-1) || 0));

export function showTimeHeight({ grids, periods: all, error }) {
  const newest = all.at(-1);
  if (!newest) return plot(byId("history"), error ?? "No period has come yet");
  // Arrival times jitter, so each period is put a whole number of periods before the newest.
  const length = newest.length_s || 1;
  const periods = all
    .map((period) => ({ ...period, back: Math.round((newest.end - period.end) / length) }))
    .filter(({ back }) => back < MAX_COLUMNS);
  const spanS = length * Math.max(MIN_COLUMNS, periods[0].back + 1);
  const speeds = periods.flatMap((period) => period.speed ?? []).filter(Number.isFinite);
  const fastest = Math.max(0, ...speeds) / 10;
  const step = SPEED_STEPS_MS.find((one) => one * COLOURS > fastest) ?? SPEED_STEPS_MS.at(-1);
  const taken = periods.filter((period) => period.taken_by).length;
  const label =
    `Wind speed by time and height, up to ${number(fastest, 1)} m/s. ` +
    `${taken} of ${periods.length} periods are not the real wind.`;

  fill(byId("history-note"), `${duration(spanS)}, to ${day(newest.end)} ${minute(newest.end)}`);
  const keys = Array.from({ length: COLOURS }, (_, n) =>
    html("span", { class: `s${n}` }, n % 2 ? "" : number(n * step)),
  );
  fill(byId("scale"), keys, html("span", {}, "m/s"));

  plot(byId("history"), label, (width, height) => {
    const x = scale(newest.end - spanS, newest.end, 44, width);
    const y = scale(0, topOf(grids), height - 20, 4);
    const sides = ({ back, length_s }) => {
      const end = newest.end - back * length;
      return [Math.max(x.from, x(end - length_s)), x(end)];
    };
    const tickS = TIME_STEPS_S.find((one) => (one / spanS) * (x.to - x.from) > 64) ?? spanS;
    const times = ticks(x, tickS).filter((time) => x(time) < width - 22);
    return [
      leftAxis(x, y, spaced(y, 36), (metres) => `${metres} m`),
      bottomAxis(x, y, times, tickS < 60 ? second : tickS < 86400 ? minute : day),
      cells(periods, grids.map(edges), sides, y, step),
      captions(periods, sides, y),
    ];
  });
}

/** One path for each colour: a phone would be slow with an element for each cell. */
function cells(periods, edgesByGrid, sides, y, step) {
  const shapes = {};
  for (const period of periods) {
    const [left, right] = sides(period);
    const limits = edgesByGrid[period.grid];
    const add = (kind, low, high) => {
      shapes[kind] = `${shapes[kind] ?? ""}M${left} ${y(low)}H${right}V${y(high)}H${left}Z`;
    };
    if (period.taken_by) add(period.taken_by, y.low, y.high);
    period.speed?.forEach((speed, gate) => {
      if (speed === null) return;
      const colour = Math.max(0, Math.min(COLOURS - 1, Math.floor(speed / 10 / step)));
      add(speed === "flagged" ? speed : `s${colour}`, limits[gate], limits[gate + 1]);
    });
  }
  return Object.entries(shapes).map(([kind, d]) => path(`cells ${kind}`, d));
}

/** Labels each run of tilted or transponder periods that is wide enough for a label. */
function captions(periods, sides, y) {
  const runs = [];
  for (const period of periods) {
    const [left, right] = sides(period);
    if (runs.at(-1)?.by === period.taken_by) runs.at(-1).right = right;
    else runs.push({ by: period.taken_by, left, right });
  }
  return runs
    .filter(({ by, left, right }) => by && right - left > 7.5 * TAKEN[by].length)
    .map(({ by, left, right }) => text((left + right) / 2, y.to + 14, "middle", TAKEN[by], "taken"));
}
