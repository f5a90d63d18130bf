// Builds elements. Strings only ever become text nodes, so MQTT messages cannot inject HTML.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child != null && child !== false));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces the children only if they differ, so as not to disturb a selection or a screen reader. */
export function fill(parent, ...children) {
  const next = filled(parent.cloneNode(false), {}, children);
  if (!next.isEqualNode(parent)) parent.replaceChildren(...next.childNodes);
}

/** The station puts the names of commands in `backticks`. */
export const prose = (text) =>
  text.split(/`([^`]+)`/).map((part, n) => (n % 2 ? html("code", {}, part) : part));

export const pair = (name, value) => html("div", {}, html("dt", {}, name), html("dd", {}, value));

export function setTone(element, tone) {
  for (const one of ["good", "busy", "warning", "bad", "unknown"]) {
    element.classList.toggle(one, one === tone);
  }
}
