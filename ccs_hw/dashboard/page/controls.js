// The buttons and menus around the spectrum and the waterfall.

import { $, setText } from "./dom.js";
import { duration, period } from "./format.js";
import { move, place } from "./place.js";
import { goTo } from "./time.js";
import { TOP_DB } from "./waterfall.js";

/** @type {View} */
let view;

/** @param {View} next */
export function drawControls(next) {
  view = next;
  const { time, run, frame, isPast } = view;
  const running = run && !run.result && frame.link !== "journal";
  $("unzoom").disabled = $("zoom-out").disabled = place.low === null;
  $("peak").ariaPressed = String(Boolean(place.peak));
  $("peak").hidden = isPast;
  $("absolute").hidden = isPast || !run?.unit;
  $("absolute").ariaPressed = String(Boolean(place.absolute));
  setText("absolute", run?.unit ?? "");
  $("pause").hidden = !place.paused && (!running || isPast);
  setText("pause", place.paused ? "Resume" : "Pause");
  $("now").hidden = !isPast || place.end === null;
  setText("now", running ? "Back to now" : "Back to the end");
  $("history").hidden = Boolean(time) || !frame.past;
  if (!time) return;
  $("later").disabled = time.end >= time.now;
  $("earlier").disabled = time.begin <= time.first;
  $("jump").hidden = view.zero != null;
  setText("when", period(time.begin, time.end, view.zero));
  setText("span-now", duration(time.end - time.begin).replace(/\.0+ | 00[ms]$/, (zeros) => (zeros[0] === "." ? " " : "")));
  if (document.activeElement !== $("top")) $("top").value = String(place.top ?? TOP_DB);
}

$("peak").addEventListener("click", () => move({ peak: place.peak ? null : 1 }));
$("absolute").addEventListener("click", () => move({ absolute: place.absolute ? null : 1 }));
$("pause").addEventListener("click", () => move({ paused: !place.paused, end: place.paused ? null : (view.time?.end ?? null) }));
$("now").addEventListener("click", () => move({ end: null, span: null }, true));
$("history").addEventListener("click", () => move({ end: view.frame.past[1], paused: false }, true));
$("top").addEventListener("input", () => move({ top: Number($("top").value) }));
$("span").addEventListener("input", () => {
  const { first, now } = view.time;
  const menu = $("span");
  move(menu.value === "all" ? { span: now - first, end: null, paused: false } : { span: Number(menu.value) });
  menu.selectedIndex = 0;
});
$("jump").addEventListener("change", () => {
  const at = new Date($("jump").value).getTime() / 1000;
  if (at) goTo(view, at + (view.time.end - view.time.begin) / 2);
});
