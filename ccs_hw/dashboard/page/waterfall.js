// Levels over time, under the band and on its axis. The newest row is on top.

import { LEFT } from "./axis.js";
import { columnAt, columnTitle } from "./band.js";
import { $, box, color, label, surface, tooltip } from "./dom.js";
import { decibels, duration, ticks } from "./format.js";

const KEY_PX = 20;
// Lightness rises all the way, so the ramp reads without colour too.
const STOPS = [[17, 30, 52], [28, 56, 104], [62, 106, 176], [226, 146, 70], [255, 190, 70], [255, 246, 214]];
const canvas = $("waterfall");
const picture = document.createElement("canvas");
let shown, pictureOf;

function shade(share) {
  const at = Math.max(0, Math.min(0.9999, share)) * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(at));
  return from.map((part, i) => Math.round(part + (to[i] - part) * (at % 1)));
}

/** One line of pixels for each row. Where channels share a pixel, the loudest shows. */
function paint(rows, axis, toDb) {
  const width = Math.max(1, Math.ceil(axis.right));
  const steps = new Uint8Array(width * rows.length);
  let peak = 0;
  for (const { index, left, right } of axis.columns) {
    const wide = Math.max(axis.thinnest, Math.round(right) - Math.round(left));
    const first = Math.min(width - wide, Math.round(right - left > axis.thinnest ? left : (left + right - wide) / 2));
    for (let row = 0; row < rows.length; row++) {
      const step = rows[row][index];
      if (step > peak) peak = step;
      for (let at = row * width + first, n = wide; n--; at++) if (step > steps[at]) steps[at] = step;
    }
  }
  const top_db = Math.max(10, 10 * Math.round(toDb(peak) / 12.5));
  const palette = Array.from({ length: 256 }, (_, step) => [...shade(toDb(step) / top_db), step ? 255 : 0]);
  const pixels = new Uint32Array(new Uint8Array(palette.flat()).buffer);
  const image = new ImageData(width, rows.length);
  const out = new Uint32Array(image.data.buffer);
  for (let at = 0; at < steps.length; at++) out[at] = pixels[steps[at]];
  [picture.width, picture.height] = [width, rows.length];
  picture.getContext("2d").putImageData(image, 0, 0);
  return top_db;
}

export function drawWaterfall({ run, rows }, axis) {
  const [pen, width, whole] = surface(canvas);
  const height = whole - KEY_PX;
  const times = run.rows_s;
  for (const part of axis.parts) box(pen, color.well, part.left, 0, part.right - part.left, height);
  shown = null;
  if (times.length < 2) return;
  const toDb = (step) => run.row_scale[0] + step / run.row_scale[1];
  const version = `${times[0]} ${times.at(-1)} ${run.step_s}`;
  if (pictureOf?.version !== version || pictureOf.axis !== axis) {
    pictureOf = { version, axis, top_db: paint(times.map((at) => rows.get(at)), axis, toDb) };
  }
  const span = times.at(-1) - times[0];
  const y = (at) => ((times.at(-1) - at) / span) * height;
  pen.imageSmoothingEnabled = false;
  for (let row = 1; row < times.length; row++) {
    const top = Math.floor(y(times[row]));
    const tall = Math.max(1, Math.floor(y(times[row - 1])) - top);
    pen.drawImage(picture, 0, row, picture.width, 1, 0, top, picture.width, tall);
  }
  for (const ago of ticks(0, span, height / 36)) {
    const text = span < 1 ? `−${Math.round(ago * 1000)}ms` : `−${ago} s`;
    label(pen, ago ? text : run.result ? "end" : "now", LEFT - 6, Math.max(6, (ago / span) * height), "right");
  }
  for (let i = 0; i < 90; i++) box(pen, `rgb(${shade(i / 89)})`, width - 132 + i, height + 9, 1, 8);
  label(pen, "0 dB", width - 138, height + 13, "right");
  label(pen, `${pictureOf.top_db} dB`, width, height + 13, "right");
  shown = { times, rows, y, toDb };
  refreshTip();
}

const refreshTip = tooltip(canvas, (x, y) => {
  const index = shown ? columnAt(x) : undefined;
  const at = shown?.times.find((time) => shown.y(time) <= y);
  if (index === undefined || at === undefined) return null;
  const step = shown.rows.get(at)[index];
  return [columnTitle(index), `${step ? decibels(shown.toDb(step)) : "Not heard"} at ${duration(at)}`];
});
