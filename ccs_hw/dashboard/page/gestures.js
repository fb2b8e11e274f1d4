// Zoom, pan and the marker, by wheel, drag, key and button. Both canvases share them.

import { LEFT } from "./axis.js";
import { $ } from "./dom.js";
import { move, place } from "./place.js";
import { goTo } from "./time.js";

const CLICK_PX = 5;
/** @type {View} */
let view;
/** @type {{ x: number, y: number, selects: boolean, axis: Axis, time: TimeRange, to?: number, moved?: boolean, inTime?: boolean }} */
let drag;

/** @param {View} next */
export const setGestureView = (next) => (view = next);
/** Returns the pixel range that is being selected for zooming. */
export const selection = () => (drag?.selects && drag.moved ? [drag.x, drag.to] : null);

/**
 * Zooms to a frequency range, limited to the band, if it holds a channel.
 * @param {number} low
 * @param {number} high
 * @param {Place} more
 */
function show(low, high, more = {}, jump = false) {
  const { whole, narrowest, holds } = view.axis;
  const width = Math.max(high - low, 2 * narrowest);
  if (width >= whole[1] - whole[0]) return move({ low: null, high: null, ...more }, jump);
  low = Math.max(whole[0], Math.min(whole[1] - width, (low + high - width) / 2));
  move(holds(low, low + width) ? { low, high: low + width, ...more } : more, jump);
}

function zoom(factor, x = (LEFT + view.axis.right) / 2) {
  if (factor > 1 && place.low === null) return;
  const [at, low, high] = [x, LEFT, view.axis.right].map(view.axis.hz);
  const zoomedHz = (edge) => view.axis.hz(x + (edge - x) * factor);
  if (factor < 1) show(zoomedHz(LEFT), zoomedHz(view.axis.right));
  else show(at + (low - at) * factor, at + (high - at) * factor);
}

function pan(pixels, axis = view.axis) {
  if (place.low !== null) show(axis.beyond(LEFT + pixels), axis.beyond(axis.right + pixels));
}

/**
 * Zooms to a signal, and to its time too if it is a transmission that is hard to see now.
 * @param {Row} row
 */
export function pick({ center_hz, width_hz, start, end }) {
  const half = Math.max(2 * width_hz, 10 * view.axis.narrowest);
  const { time } = view;
  const more = { marker: center_hz };
  const seen = time && start >= time.begin && end <= time.end + 1 && end - start > (time.end - time.begin) / 1000;
  if (start != null && !seen) {
    const span = Math.max(view.zero == null ? 20 : 0.05, 3 * (end - start));
    Object.assign(more, { span, end: (start + end + span) / 2, paused: false });
  }
  view.picked = start == null ? null : { center_hz, width_hz, start, end };
  show(center_hz - half, center_hz + half, more, true);
  $("band-card").scrollIntoView({ block: "nearest" });
}

function scrollTime(share, time = view.time) {
  if (time) goTo(view, time.end + share * (time.end - time.begin));
}

for (const canvas of [$("band"), $("waterfall")]) {
  const hasTime = canvas.id === "waterfall";
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    const [dx, dy] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (hasTime && (event.shiftKey || event.offsetX < LEFT)) scrollTime(-(dy || dx) / 600);
    else if (Math.abs(dx) > Math.abs(dy)) pan(dx);
    else zoom(Math.exp(Math.max(-1, Math.min(1, dy / 400))), Math.max(LEFT, event.offsetX));
  }, { passive: false });
  canvas.addEventListener("pointerdown", (event) => {
    const selects = !hasTime && (place.low === null || event.shiftKey);
    drag = { x: event.offsetX, y: event.offsetY, selects, axis: view.axis, time: view.time };
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!drag) return;
    const [dx, dy] = [event.offsetX - drag.x, event.offsetY - drag.y];
    drag.to = event.offsetX;
    drag.moved ||= Math.hypot(dx, dy) > CLICK_PX;
    drag.inTime ||= hasTime && Math.abs(dy) > 3 * CLICK_PX;
    if (drag.selects) move({});
    else if (drag.moved) pan(-dx, drag.axis);
    if (drag.inTime) scrollTime(dy / canvas.clientHeight, drag.time);
  });
  canvas.addEventListener("pointerup", () => {
    const ends = selection()?.sort((a, b) => a - b);
    if (ends?.[1] - ends?.[0] > 2 * CLICK_PX) show(view.axis.hz(ends[0]), view.axis.hz(ends[1]));
    else if (drag && !drag.moved) move({ marker: view.axis.centreAt(drag.x, view.scene.level_db) });
  });
  canvas.addEventListener("lostpointercapture", () => {
    drag = null;
    move({});
  });
  canvas.addEventListener("keydown", (event) => {
    const act = {
      "+": () => zoom(0.5),
      "-": () => zoom(2),
      ArrowLeft: () => pan(-view.axis.right / 8),
      ArrowRight: () => pan(view.axis.right / 8),
      ArrowDown: () => scrollTime(-0.25),
      ArrowUp: () => scrollTime(0.25),
      Escape: () => move({ marker: null }),
    }[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  });
}

$("zoom-in").addEventListener("click", () => zoom(0.5, place.marker === null ? undefined : view.axis.x(place.marker)));
$("zoom-out").addEventListener("click", () => zoom(2));
$("unzoom").addEventListener("click", () => move({ low: null, high: null }, true));
$("earlier").addEventListener("click", () => scrollTime(-0.8));
$("later").addEventListener("click", () => scrollTime(0.8));
