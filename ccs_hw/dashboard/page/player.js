// Play, pause and scrub. The position is kept in the page, so each browser has its own.

import { $, el, setText } from "./dom.js";
import { duration } from "./format.js";

const SPEEDS = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 1000];
const TARGET_PLAY_S = 15;
/** @type {Playback} */
let range = null;
let at_s = null; // null is the end
let playingSince = null;
let speedChosen = false;

for (const speed of SPEEDS) $("speed").append(Object.assign(el("option", "", `${speed}×`), { value: speed }));

export function rewind() {
  [range, at_s, playingSince, speedChosen] = [null, null, null, false];
}

/** Returns the moment to show now, or null for the latest. */
export function position() {
  if (playingSince !== null) {
    const now = performance.now();
    at_s += (Math.min(500, now - playingSince) / 1000) * Number($("speed").value);
    playingSince = now;
    if (at_s >= range.end_s) at_s = playingSince = null;
  }
  return at_s;
}

/** @param {Playback} playback */
export function drawPlayer(playback) {
  $("player").hidden = !playback;
  if (!playback) return rewind();
  range = playback;
  const length = range.end_s - range.begin_s;
  if (!speedChosen) $("speed").value = String(SPEEDS.find((speed) => length / speed < 2 * TARGET_PLAY_S) ?? SPEEDS.at(-1));
  $("scrub").value = String(at_s === null ? 1000 : (1000 * (at_s - range.begin_s)) / length);
  setText("position", `${duration(at_s ?? range.end_s)} of ${duration(range.end_s)}`);
  setText("play", playingSince !== null ? "Pause" : at_s === null ? "Replay" : "Play");
}

$("play").addEventListener("click", () => {
  playingSince = playingSince === null ? performance.now() : null;
  at_s ??= range.begin_s;
  drawPlayer(range);
});
$("scrub").addEventListener("input", () => {
  const share = Number($("scrub").value) / 1000;
  at_s = share < 1 ? range.begin_s + share * (range.end_s - range.begin_s) : null;
  playingSince = null;
  drawPlayer(range);
});
$("speed").addEventListener("input", () => (speedChosen = true));
