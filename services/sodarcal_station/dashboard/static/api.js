// Talks to the station.

const PATIENCE_MS = 15000;

/** The station answered, and said no. Any other error means that it did not answer. */
export class Refusal extends Error {
  constructor(status, reason) {
    super(reason);
    this.status = status;
  }
}

let token = "";
let aheadS;

/** A stalled link may deliver a command minutes later, so each says when it was given. */
export function noteStationTime(wallS) {
  aheadS = wallS - Date.now() / 1000;
}

export async function request(path, options = {}) {
  const response = await fetch(`api/${path}`, options);
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `error ${response.status}`);
}

const inTime = async (path, options) =>
  (await request(path, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) })).json();

export const get = (path) => inTime(path);

export async function post(path, body = {}) {
  const when = aheadS === undefined ? {} : { "X-Clicked-At": Date.now() / 1000 + aheadS };
  const headers = () => ({ "Content-Type": "application/json", "X-CSRF-Token": token, ...when });
  const send = () => inTime(path, { method: "POST", headers: headers(), body: JSON.stringify(body) });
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
