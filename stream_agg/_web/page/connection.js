// Holds one area's stream of changes open, and reconnects for as long as it takes.

import { request } from "./api.js";

// The server sends a status every second.
const SILENCE_MS = 10_000;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 3000;

export class Connection {
  #area;
  #abort;
  #retry;
  #delay = FIRST_RETRY_MS;

  /** `receive(kind, body)` gets each event of the stream, and "lost" when it breaks. */
  constructor(receive) {
    this.receive = receive;
    // A browser opens only six connections to a server, so hidden tabs give theirs up.
    document.addEventListener("visibilitychange", () => {
      if (document.hidden) this.#close();
      else if (this.#area !== undefined) this.open(this.#area);
    });
  }

  async open(area) {
    this.#close();
    this.#area = area;
    if (document.hidden) return;
    const abort = (this.#abort = new AbortController());
    // Why it broke makes no difference to what happens next.
    await this.#read(abort).catch(() => {});
    if (abort !== this.#abort) return;
    abort.abort();
    this.receive("lost");
    this.#retry = setTimeout(() => this.open(area), this.#delay);
    this.#delay = Math.min(2 * this.#delay, LAST_RETRY_MS);
  }

  #close() {
    clearTimeout(this.#retry);
    this.#abort?.abort();
    this.#abort = null;
  }

  // EventSource cannot send the token as a header, hence fetch.
  async #read(abort) {
    const watch = () => setTimeout(() => abort.abort(), SILENCE_MS);
    let watchdog = watch();
    const response = await request("api/changes", { area: this.#area }, { signal: abort.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let kind;
    let unfinished = "";
    for (;;) {
      const { done, value } = await reader.read();
      clearTimeout(watchdog);
      if (done || abort.signal.aborted) return;
      watchdog = watch();
      this.#delay = FIRST_RETRY_MS;
      const lines = value.split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop();
      for (const line of lines) {
        if (abort.signal.aborted) return;
        if (line.startsWith("event: ")) kind = line.slice(7);
        else if (line.startsWith("data: ")) this.receive(kind, JSON.parse(line.slice(6)));
      }
    }
  }
}
