// Helpers for the plots: scales, axes, and redrawing when a plot's box is resized.

import { html, svg } from "./dom.js";

const drawings = new Map();
const resizing = new ResizeObserver((entries) => entries.forEach(({ target }) => redraw(target)));

function redraw(box) {
  const { clientWidth: width, clientHeight: height } = box;
  const { label, draw } = drawings.get(box);
  if (!draw) box.replaceChildren(html("p", {}, label));
  else if (width) {
    const picture = svg("svg", { width, height, role: "img", "aria-label": label });
    picture.append(...[draw(width, height)].flat(3).filter(Boolean));
    box.replaceChildren(picture);
  }
}

/** `draw(width, height)` returns SVG elements. Without it, the label stands in for the plot. */
export function plot(box, label, draw) {
  if (!drawings.has(box)) resizing.observe(box);
  drawings.set(box, { label, draw });
  redraw(box);
}

export function scale(low, high, from, to) {
  const toPixels = (value) => +(from + ((value - low) / (high - low || 1)) * (to - from)).toFixed(1);
  return Object.assign(toPixels, { low, high, from, to });
}

/** The smallest of 1, 2 and 5 times a power of ten that is at least `minimum`. */
export function roundStep(minimum) {
  const power = 10 ** Math.floor(Math.log10(minimum));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= minimum);
}

export function ticks({ low, high }, step) {
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, n) => +((first + n) * step).toPrecision(12));
}

/** Round values, at least `apart` pixels from each other. */
export const spaced = (axis, apart, minimum = 1e-6) =>
  ticks(axis, roundStep(Math.max(minimum, ((axis.high - axis.low) * apart) / Math.abs(axis.to - axis.from))));

export const text = (x, y, anchor, content, kind) =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle", class: kind }, content);

export const path = (kind, d) => svg("path", { class: kind, d });

export const leftAxis = (x, y, values, format) =>
  values.map((value) => [
    path("grid", `M${x.from} ${y(value)}H${x.to}`),
    text(x.from - 6, y(value), "end", format(value)),
  ]);

export const bottomAxis = (x, y, values, format) =>
  values.map((value) => [
    path("grid", `M${x(value)} ${y.from}v4`),
    text(x(value), y.from + 13, "middle", format(value)),
  ]);

/** An SVG path through points [x, y]. A null leaves a gap, and a single point is a dot. */
export const trace = (points) =>
  points.map((point, n) => (!point ? "" : points[n - 1] ? `L${point}` : `M${point}h0`)).join("");
