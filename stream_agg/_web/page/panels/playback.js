// Pause, speed and rewind. They act on the server, and so for every viewer.

import { postJson } from "../api.js";
import { byId, element, render } from "../dom.js";
import { capital } from "../words.js";

const SPEEDS = [0.5, 1, 2, 5, 10, 30, 100, 1000];
const REWIND_WARNING = "Play from the start? This clears the history and the corrections, for every viewer.";

export class Playback {
  #status;

  constructor() {
    byId("pause").onclick = () => this.#send({ paused: !this.#status.paused });
    byId("rewind").onclick = () => confirm(REWIND_WARNING) && this.#send({ rewind: true, paused: false });
    byId("speed").onchange = ({ target }) => this.#send({ speed: Number(target.value) });
  }

  /** With null, the server is out of reach. */
  show(status) {
    for (const id of ["pause", "rewind", "speed"]) byId(id).disabled = !status;
    if (!status) return;
    byId("playback").hidden = status.source === "kafka";
    byId("rewind").hidden = !status.can_rewind;
    render(byId("source"), capital(status.source));
    const pause = byId("pause");
    pause.disabled = status.state === "ended";
    pause.ariaLabel = pause.title = status.paused ? "Play" : "Pause";
    pause.classList.toggle("paused", status.paused);
    if (status.speed !== this.#status?.speed) {
      const speeds = [...new Set([...SPEEDS, status.speed])].sort((a, b) => a - b);
      render(byId("speed"), speeds.map((speed) => element("option", { value: speed }, `${speed}×`)));
      byId("speed").value = status.speed;
    }
    this.#status = status;
  }

  #send(control) {
    postJson("page/playback", control).then((status) => this.show(status), () => this.show(null));
  }
}
