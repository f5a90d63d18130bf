// Plots the newest profile of the real wind, in front of the few before it.

import { bottomAxis, leftAxis, path, plot, roundStep, scale, spaced, trace } from "./chart.js";
import { byId, fill, setTone, svg } from "./dom.js";
import { compass, day, minute, number, second } from "./format.js";
import { topOf } from "./time-height.js";

const EARLIER = 5;
const TAKEN = {
  tilt: "The newest period was tilted, and is not the real wind.",
  transponder: "The transponder answered the newest period, which is not the real wind.",
};

export function showProfile({ grids, periods, error }) {
  const real = periods.filter((period) => !period.taken_by).slice(-EARLIER - 1);
  const shown = real.at(-1);
  const taken = TAKEN[periods.at(-1)?.taken_by];
  const clock = shown?.length_s < 60 ? second : minute;
  const summary = shown ? describe(shown, grids[shown.grid]) : "";
  fill(byId("profile-time"), shown && `${day(shown.end)} ${clock(shown.end)}`);
  fill(byId("profile-note"), taken ? `${taken}${shown ? " Grey is the last real one." : ""}` : summary);
  setTone(byId("profile-note"), taken && "warning");
  byId("profile").classList.toggle("bygone", Boolean(taken));
  if (!shown) return plot(byId("profile"), error ?? "No real wind to show");

  const fastest = Math.max(20, ...real.flatMap((period) => period.speed).filter(Number.isFinite)) / 10;
  const step = roundStep(fastest / 5);
  plot(byId("profile"), `Wind profile. ${summary}`, (width, height) => {
    const x = scale(0, step * Math.ceil(fastest / step), 44, width - 34);
    const y = scale(0, topOf(grids), height - 20, 4);
    const points = ({ speed, grid }) =>
      speed.map((one, gate) => Number.isFinite(one) && [x(one / 10), y(grids[grid][gate])]);
    const levels = grids[shown.grid].map(y);
    const speeds = spaced(x, 40);
    return [
      leftAxis(x, y, spaced(y, 36), (metres) => `${metres} m`),
      bottomAxis(x, y, speeds, (speed) => (speed === speeds.at(-1) ? `${speed} m/s` : `${speed}`)),
      real.map((period) => path(period === shown ? "curve" : "curve earlier", trace(points(period)))),
      points(shown).map((at) => at && svg("circle", { class: "dot", cx: at[0], cy: at[1], r: 2.8 })),
      marks(shown, levels, width - 12),
    ];
  });
}

/** Beside the gates: an arrow that points downwind, or a cross if the gate is flagged. */
function marks({ speed, direction_deg }, levels, x) {
  const every = Math.ceil((11 * (levels.length - 1)) / (levels[0] - levels.at(-1) || 1)) || 1;
  return levels.map((y, gate) => {
    if (speed[gate] === "flagged") return path("mark", `M${x - 2.5} ${y - 2.5}l5 5m0 -5l-5 5`);
    if (direction_deg[gate] === null || gate % every) return null;
    const transform = `translate(${x} ${y}) rotate(${direction_deg[gate]})`;
    return svg("path", { class: "mark", d: "M0 -4V4M-2.5 1.5L0 4L2.5 1.5", transform });
  });
}

function describe({ speed, direction_deg }, heights) {
  const gate = speed.findLastIndex(Number.isFinite);
  const flagged = speed.filter((one) => one === "flagged").length;
  const left = flagged ? ` Flagged (×): ${flagged} of ${speed.length} gates.` : "";
  if (gate < 0) return `No gate has a usable wind.${left}`;
  const from = direction_deg[gate] === null ? "" : ` from ${compass(direction_deg[gate])}`;
  return `${number(speed[gate] / 10, 1)} m/s${from} at ${number(heights[gate])} m.${left}`;
}
