// Shows the platform's measured angle, in figures and as a drawing.

import { path, text, ticks } from "./chart.js";
import { byId, fill, prose, setTone } from "./dom.js";
import { capital, duration, number } from "./format.js";

const onDial = (degrees, radius) => {
  const radians = (degrees * Math.PI) / 180;
  return [radius * Math.sin(radians), -radius * Math.cos(radians)];
};

export function setUpPlatform({ tilt }) {
  if (!tilt) return;
  const travel = { low: tilt.min_deg, high: tilt.max_deg };
  fill(
    byId("dial"),
    ticks(travel, 5).map((at) => path(null, `M${onDial(at, 86)}L${onDial(at, at % 15 ? 89 : 92)}`)),
    ticks(travel, 15).map((at) => text(...onDial(at, 99), "middle", `${number(at)}°`)),
  );
}

function condition(platform, station) {
  if (!station.tilt) return "This station has no tilt platform";
  if (!platform) return "No data from the tilt service";
  if (platform.stale) return `Last update ${duration(platform.heard_s)} ago`;
  if (platform.fault) return "A fault is latched";
  if (platform.angle_deg === null) return "The inclinometer gives no angle";
  const state = platform.motor_on ? "Moving" : platform.level ? "Level" : "Tilted";
  return platform.unsafe ? `${state}. No tilting: ${platform.unsafe}` : state;
}

export function showPlatform(platform, station) {
  const angle = platform?.angle_deg ?? null;
  byId("platform").classList.toggle("stale", angle === null || platform.stale);
  setTone(byId("angle"), platform?.fault && "bad");
  fill(byId("angle"), angle === null ? "–" : `${number(angle, 1)}°`);
  fill(byId("platform-note"), prose(capital(condition(platform, station))));
  byId("antenna").style.transform = `rotate(${angle ?? 0}deg)`;
  byId("antenna").style.visibility = angle === null ? "hidden" : "";
}
