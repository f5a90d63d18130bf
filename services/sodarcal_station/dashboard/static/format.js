// Formats numbers and times. Times are seconds since 1970, and shown in UTC.

const iso = (time) => new Date(time * 1000).toISOString();

export const day = (time) => iso(time).slice(0, 10);
export const minute = (time) => iso(time).slice(11, 16);
export const second = (time) => iso(time).slice(11, 19);

export function number(value, digits = 0) {
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) ? `−${text}` : text;
}

export function duration(seconds) {
  if (seconds >= 2 * 86400) return `${number(seconds / 86400)} days`;
  if (seconds >= 2 * 3600) return `${number(seconds / 3600, 1)} h`;
  return seconds >= 120 ? `${number(seconds / 60)} min` : `${number(Math.max(seconds, 0))} s`;
}

export function countdown(seconds) {
  const whole = Math.ceil(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function compass(degrees) {
  const points = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split(" ");
  return points.at(Math.round(degrees / 22.5) % 16);
}
