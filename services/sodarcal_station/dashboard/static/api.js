// Sends requests to the dashboard's JSON API.

const TIMEOUT_MS = 15000;

/** An error response from the station. Any other error means that no response came. */
export class Refusal extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

let token = "";
let clockOffsetS;

/** A stalled link may deliver a command minutes later, so each carries the time of its click. */
export function noteStationTime(wallS) {
  clockOffsetS = wallS - Date.now() / 1000;
}

export async function request(path, options = {}) {
  const response = await fetch(`api/${path}`, options);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `error ${response.status}`);
}

const requestJson = async (path, options) =>
  (await request(path, { ...options, signal: AbortSignal.timeout(TIMEOUT_MS) })).json();

export const get = (path) => requestJson(path);

export async function post(path, body = {}) {
  const when = clockOffsetS === undefined ? {} : { "X-Clicked-At": Date.now() / 1000 + clockOffsetS };
  const headers = () => ({ "Content-Type": "application/json", "X-CSRF-Token": token, ...when });
  const send = () => requestJson(path, { method: "POST", headers: headers(), body: JSON.stringify(body) });
  try {
    return await send();
  } catch (error) {
    if (error.status !== 403) throw error;
    await fetchToken(); // another tab may have logged in since
    return send();
  }
}

export async function fetchToken() {
  token = (await get("token")).token ?? "";
}

export async function logIn(password) {
  token = (await post("login", { password })).token;
}
