// Draws levels over time, below the band and on its axis. The newest row is on top.

import { LEFT } from "./axis.js";
import { columnTitle } from "./band.js";
import { $, box, color, label, setText, surface, tooltip } from "./dom.js";
import { decibels, duration, moment } from "./format.js";
import { place } from "./place.js";
import { timeMarks } from "./time.js";

export const TOP_DB = 30;
// Lightness rises monotonically, so the scale is legible without colour. It is steepest near the noise floor.
const STOPS = [[9, 22, 54], [24, 58, 128], [62, 120, 196], [226, 146, 70], [255, 190, 70], [255, 246, 214]];
const canvas = $("waterfall");
const picture = document.createElement("canvas");
/** @type {{ view: View, timeAt: (y: number) => number }} */ let shown;
/** @type {WeakMap<Uint8Array, Uint8Array> & { axis: Axis }} */ let lines;
let painted;

function shade(share) {
  const at = Math.max(0, Math.min(0.9999, share)) ** 0.8 * (STOPS.length - 1);
  const [from, to] = STOPS.slice(Math.floor(at));
  return from.map((part, i) => Math.round(part + (to[i] - part) * (at % 1)));
}

$("ramp").style.background = `linear-gradient(90deg, ${Array.from({ length: 11 }, (_, i) => `rgb(${shade(i / 10)})`)})`;

/**
 * Returns a grey hatching, which cannot be mistaken for a level.
 * @param {Context} ctx
 */
function unheard(ctx) {
  const tile = new OffscreenCanvas(8, 8).getContext("2d");
  box(tile, color.unheard, 0, 0, 8, 8);
  for (let i = 0; i < 8; i++) box(tile, color.hatch, i, 7 - i, 1, 1);
  return ctx.createPattern(tile.canvas, "repeat");
}

/**
 * Converts a row to pixels. Where channels share a pixel, it shows their maximum.
 * @param {Uint8Array} row
 * @param {Axis} axis
 */
function line(row, axis, width) {
  if (lines?.axis !== axis) lines = Object.assign(new WeakMap(), { axis });
  if (lines.has(row)) return lines.get(row);
  const steps = new Uint8Array(width);
  for (const { index, first, wide } of axis.columns) {
    const step = row[index];
    for (let at = first, n = wide; n--; at++) if (step > steps[at]) steps[at] = step;
  }
  lines.set(row, steps);
  return steps;
}

/**
 * Paints the rows. Those that share a pixel show their maximum, so that no burst is lost.
 * @param {Waterfall} waterfall
 * @param {Axis} axis
 */
function paint({ rows, step_s, toDb }, axis, y, width, height) {
  const steps = new Uint8Array(width * height);
  for (const [slot, row] of rows) {
    const top = Math.round(y((slot + 1) * step_s));
    const bottom = Math.min(height, Math.max(top + 1, Math.round(y(slot * step_s))));
    for (let at = Math.max(0, top) * width, pixels = line(row, axis, width); at < bottom * width; at += width) {
      for (let x = 0; x < width; x++) if (pixels[x] > steps[at + x]) steps[at + x] = pixels[x];
    }
  }
  const palette = Array.from({ length: 256 }, (_, step) => [...shade(toDb(step) / (place.top ?? TOP_DB)), step ? 255 : 0]);
  const colours = new Uint32Array(new Uint8Array(palette.flat()).buffer);
  const image = new ImageData(width, height);
  const out = new Uint32Array(image.data.buffer);
  for (let at = 0; at < steps.length; at++) out[at] = colours[steps[at]];
  [picture.width, picture.height] = [width, height];
  picture.getContext("2d").putImageData(image, 0, 0);
}

/** @param {View} view */
export function drawWaterfall(view) {
  const { axis, time, waterfall, picked, zero } = view;
  const [ctx, width, height] = surface(canvas);
  const span = time.end - time.begin;
  const end = Math.ceil((time.end / span) * height) * (span / height); // it moves by whole pixels
  const y = (at) => ((end - at) / span) * height;
  const fits = waterfall?.grid === view.scene.grid;
  for (const part of axis.parts) box(ctx, fits || !view.frame.past ? unheard(ctx) : color.well, part.left, 0, part.right - part.left, height);
  if (fits && width && height) {
    const now = [waterfall, axis, end, span, height, place.top];
    if (now.some((value, i) => value !== painted?.[i])) paint(waterfall, axis, y, width, height);
    painted = now;
    ctx.imageSmoothingEnabled = false;
    ctx.drawImage(picture, 0, 0);
  }
  for (const [at, text] of timeMarks(time.begin, time.end, height / 34, zero)) {
    box(ctx, color.muted, LEFT - 3, Math.round(y(at)), 3, 1);
    label(ctx, text, LEFT - 6, Math.max(6, Math.min(height - 6, y(at))), "right", /[A-Z]/.test(text) ? color.text : color.muted);
  }
  if (view.replaying) box(ctx, color.accent, LEFT, Math.round(y(view.frame.time)), width, 1.5);
  if (picked && picked.center_hz === place.marker) {
    const [left, right] = [-0.5, 0.5].map((side) => axis.x(picked.center_hz + side * picked.width_hz));
    ctx.strokeStyle = color.text;
    ctx.strokeRect(left - 3, y(picked.end) - 3, right - left + 6, y(picked.start) - y(picked.end) + 6);
  }
  setText("row-length", fits ? `a row is the peak of ${duration(waterfall.step_s)}` : "");
  shown = fits && { view, timeAt: (at) => end - (at / height) * span };
  refreshTip();
}

const refreshTip = tooltip(canvas, (x, y) => {
  if (!shown) return null;
  const { axis, waterfall, scene, zero } = shown.view;
  if (waterfall?.grid !== scene.grid) return null;
  // A pixel shows the maximum of the rows under it.
  const [first, last] = [y + 0.5, y - 0.5].map((edge) => Math.floor(shown.timeAt(edge) / waterfall.step_s));
  const rows = Array.from({ length: Math.min(50, last - first + 1) }, (_, i) => waterfall.rows.get(first + i)).filter(Boolean);
  const peakStep = (column) => Math.max(0, ...rows.map((row) => row[column]));
  const index = axis.columnAt(x, peakStep);
  if (index === undefined) return null;
  const level = peakStep(index) ? decibels(waterfall.toDb(peakStep(index))) : "Not heard";
  return [columnTitle(scene.layout, index), `${level} at ${moment(shown.timeAt(y), zero, waterfall.step_s < 1 ? 1 : 0)}`];
});
