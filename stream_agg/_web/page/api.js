// Requests to the map's server, and the token that it may ask for.

import { byId } from "./dom.js";

const STORED = "stream-agg-token";
let asking = null;

// Browsers send no fragment to any server, so a link can carry the token there.
if (location.hash.startsWith("#token=")) {
  const given = location.hash.slice("#token=".length).replace(/[+&]/g, encodeURIComponent);
  sessionStorage.setItem(STORED, new URLSearchParams(`token=${given}`).get("token"));
  history.replaceState(null, "", location.pathname + location.search);
}

/** Like `fetch`, but asks for the token as often as it takes, and throws on any other refusal. */
export async function request(path, query = {}, options = {}) {
  for (;;) {
    const token = sessionStorage.getItem(STORED);
    const headers = { ...options.headers };
    // A header takes no other characters, and no token has them.
    if (token) headers.Authorization = `Bearer ${token.replace(/[^!-~]/g, "?")}`;
    const response = await fetch(`${path}?${new URLSearchParams(query)}`, { ...options, headers }).catch((cause) => {
      throw new Error("The server did not answer.", { cause });
    });
    if (response.ok) return response;
    if (response.status !== 401) throw Object.assign(new Error((await response.text()).trim()), { status: response.status });
    await (asking ??= askForToken(Boolean(token)));
  }
}

export const getJson = async (path, query) => (await request(path, query)).json();

export async function postJson(path, body) {
  const headers = { "Content-Type": "application/json" };
  return (await request(path, {}, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

/** However often it is called while `work` runs, `work` runs only once more. */
export function oneAtATime(work) {
  let running = null;
  let wanted = false;
  async function run() {
    try {
      while (wanted) {
        wanted = false;
        await work();
      }
    } finally {
      running = null;
    }
  }
  return () => {
    wanted = true;
    return (running ??= run());
  };
}

function askForToken(refused) {
  const dialog = byId("login");
  byId("refused").textContent = refused ? "That token was not accepted." : "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => asking && !dialog.open && dialog.showModal();
    dialog.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(STORED, byId("token").value.trim());
      event.target.reset();
      asking = null;
      dialog.close();
      resolve();
    };
  });
}
