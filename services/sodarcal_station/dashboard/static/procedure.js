// Shows the running procedure: its steps, the time left, what it waits for, and its estimate.

import { bottomAxis, leftAxis, path, plot, scale, spaced, text, trace } from "./chart.js";
import { byId, fill, html, pair, prose, svg } from "./dom.js";
import { capital, duration, number } from "./format.js";

const STEPS_SHOWN = 18;

export function showProcedure(procedure) {
  byId("procedure").hidden = !procedure;
  byId("finish").hidden = !procedure || ["parking", "analysing"].includes(procedure.doing);
  if (!procedure) return;
  const { title, step, steps, doing, waiting_for, left_s } = procedure;
  fill(byId("procedure-title"), title);
  fill(
    byId("procedure-facts"),
    pair("Step", `${Math.min(step + 1, steps)} of ${steps}`),
    pair("Time left", left_s ? `about ${duration(left_s)}` : "–"),
    pair("Now", capital(doing)),
  );
  fill(byId("steps"), stepsAround(procedure));
  fill(byId("waiting"), waiting_for ? prose(`Waiting: ${waiting_for}`) : []);
  byId("estimate-figure").hidden = title !== "Calibration";
  showEstimate(procedure);
}

function stepsAround({ step, steps, plan }) {
  const first = Math.max(0, Math.min(step - STEPS_SHOWN / 2, steps - STEPS_SHOWN));
  const end = Math.min(steps, first + STEPS_SHOWN);
  const item = (_, index) => {
    const n = first + index;
    const marks = { class: n < step ? "done" : null, "aria-current": n === step ? "step" : null };
    return html("li", marks, plan[n % plan.length]?.replace(/-(?=\d)/g, "−") ?? `${n + 1}`);
  };
  return [
    first > 0 && html("li", { class: "more" }, `${first} before`),
    ...Array.from({ length: end - first }, item),
    end < steps && html("li", { class: "more" }, `${steps - end} more`),
  ];
}

/** Each estimate is [periods used, angle, its standard deviation]. */
function showEstimate({ estimates, target_deg }) {
  const newest = estimates.at(-1);
  fill(byId("estimate-note"), newest && `by periods used · target ±${target_deg}°`);
  if (!newest) return plot(byId("estimate"), "The first estimate needs a few held periods");
  const [periods, angle, sigma] = newest;
  const [value, spread] = [`${number(angle, 2)}°`, `± ${number(sigma, 2)}°`];
  const low = Math.min(...estimates.map(([, one, by]) => one - by)) - 0.05;
  const high = Math.max(...estimates.map(([, one, by]) => one + by)) + 0.05;
  plot(byId("estimate"), `${value} ${spread} from ${periods} periods`, (width, height) => {
    const x = scale(Math.min(estimates[0][0], periods - 1), periods, 44, width - 62);
    const y = scale(low, high, height - 20, 4);
    const line = (sign) => estimates.map(([used, one, by]) => [x(used), y(one + sign * by)]);
    return [
      leftAxis(x, y, spaced(y, 22, 0.1), (degrees) => `${number(degrees, 1)}°`),
      bottomAxis(x, y, spaced(x, 36, 1), String),
      path("band", trace([...line(1), ...line(-1).reverse()])),
      path("curve", `${trace(line(0))}M${x.to} ${y(angle - sigma)}V${y(angle + sigma)}`),
      svg("circle", { class: "dot", cx: x.to, cy: y(angle), r: 4 }),
      text(x.to + 10, y(angle) - 7, "start", value, "taken"),
      text(x.to + 10, y(angle) + 8, "start", spread),
    ];
  });
}
