// Draws each channel's level and verdict on the frequency axis, and where the receivers are.

import { LEFT, makeAxis } from "./axis.js";
import { $, box, color, label, labelRow, setText, surface, tooltip } from "./dom.js";
import { centre, decibels, frequency, mhz, percent, signed, ticks, width as extent } from "./format.js";
import { selection } from "./gestures.js";
import { place } from "./place.js";

export const VERDICTS = ["unknown", "idle", "busy"];
const TOP = 22;
const canvas = $("band");
/** @type {View} */ let view;
/** @type {Scene} */ let scene;
/** @type {Axis} */ let axis;
let ceiling, axisFor;

/**
 * Draws the band, and stores its axis in the view for the waterfall and the gestures.
 * @param {View} next
 */
export function drawBand(next) {
  if (next.scene.layout !== scene?.layout || next.scene.unit !== scene.unit) [ceiling, axisFor] = [10, null];
  [view, scene] = [next, next.scene];
  const [ctx, width, height] = surface(canvas);
  const zoom = place.low === null ? null : [place.low, place.high];
  if (axisFor !== `${width} ${zoom}`) axis = makeAxis(scene.layout, zoom, width);
  [axisFor, view.axis] = [`${width} ${zoom}`, axis];

  // The scale covers the whole band, so zooming does not change it. It never shrinks, so it stays steady.
  const busy_level_db = scene.unit ? null : scene.layout.question.busy_level_db;
  setText("scale", scene.unit ? `Each channel's power, in ${scene.unit}.` : "Level over the noise floor.");
  const peak = (scene.peak_db ?? scene.level_db).reduce((max, db) => Math.max(max, db ?? 0), busy_level_db ?? 0);
  if (peak > ceiling * 0.87) ceiling = 5 * Math.ceil(peak / 4.2);
  const lowest = -Math.max(4, ceiling / 8);
  const bottom = height - 32;
  const y = (db) => Math.min(bottom - 2, bottom - ((db - lowest) / (ceiling - lowest)) * (bottom - TOP));

  for (const part of axis.parts) box(ctx, color.well, part.left, TOP, part.right - part.left, bottom - TOP);
  for (const db of ticks(0, ceiling, (bottom - TOP) / 28)) {
    for (const part of axis.parts) box(ctx, color.line, part.left, Math.round(y(db)), part.right - part.left, 1);
    label(ctx, scene.unit ? String(db + scene.zero_db).replace("-", "−") : `${db} dB`, LEFT - 6, y(db), "right");
  }
  drawFree(ctx, bottom);
  drawReceivers(ctx, bottom);
  drawChannels(ctx, y, bottom);
  if (scene.peak_db) drawPeaks(ctx, y);
  $("threshold-key").hidden = busy_level_db == null;
  if (busy_level_db != null) {
    for (let x = LEFT; x < width; x += 9) box(ctx, color.fault, x, Math.round(y(busy_level_db)), 5, 1);
    setText("threshold", `threshold ${decibels(busy_level_db)}`);
  }
  drawSignals(ctx, y);
  drawMarker(ctx, y, bottom);
  const put = labelRow(ctx, LEFT - 8, width);
  for (const hz of axis.marks) put(mhz(hz), axis.x(hz), height - 9);
  label(ctx, "MHz", 0, height - 9, "left");
  const [from, to] = selection() ?? [];
  if (to) box(ctx, `${color.accent}33`, from, TOP, to - from, bottom - TOP);
  refreshTip();
}

/**
 * Shades the free ranges, whose bars are too low to see.
 * @param {Context} ctx
 */
function drawFree(ctx, bottom) {
  for (const { low_hz, high_hz } of scene.run?.free ?? []) {
    if (!axis.shows(low_hz, high_hz)) continue;
    const left = Math.max(LEFT, axis.x(low_hz));
    box(ctx, `${color.idle}40`, left, TOP, Math.max(1, Math.min(axis.right, axis.x(high_hz)) - left), bottom - TOP);
  }
}

/** @param {Context} ctx */
function drawChannels(ctx, y, bottom) {
  const { run, level_db } = scene;
  const target = run ? view.target : "stay";
  // Targets are drawn last and at least two pixels wide, so that they show among thousands.
  for (const verdict of run ? ["unknown", target === "busy" ? "idle" : "busy", target] : [target]) {
    const bars = new Map();
    for (const { index, left, right } of axis.columns) {
      if (run && VERDICTS[run.verdict[index]] !== verdict) continue;
      const span = right - left;
      const minWidth = Math.max(verdict === target ? 2 : 1, axis.thinnest);
      const width = Math.max(minWidth, Math.round(right) - Math.round(left) - (span > 8 ? 2 : span > 4 ? 1 : 0));
      const x = span > minWidth ? Math.round(left) + Number(span > 8) : Math.round((left + right - width) / 2);
      const top = level_db[index] == null ? bottom : y(level_db[index]);
      if (!(bars.get(x)?.top <= top)) bars.set(x, { width, top });
    }
    ctx.fillStyle = ctx.strokeStyle = run ? color[verdict] : color.muted;
    ctx.globalAlpha = verdict === target ? 1 : verdict === "unknown" ? 0.5 : 0.75;
    for (const [x, { width, top }] of bars) ctx.fillRect(x, top, width, bottom - top);
    ctx.globalAlpha = 1;
    if (run) for (const [x, { width }] of bars) drawMark(ctx, verdict, x, width, bottom + 8);
  }
}

/** @param {Context} ctx */
function drawPeaks(ctx, y) {
  const tops = new Map();
  for (const { index, first, wide } of axis.columns) {
    const db = scene.peak_db[index];
    if (db !== null && !(tops.get(first)?.db >= db)) tops.set(first, { db, wide });
  }
  ctx.strokeStyle = color.text;
  ctx.beginPath();
  let reach = -Infinity;
  for (const [x, { db, wide }] of tops) {
    ctx[x > reach + 1 ? "moveTo" : "lineTo"](x + 0.5, Math.round(y(db)) + 0.5);
    ctx.lineTo((reach = x + wide) - 0.5, Math.round(y(db)) + 0.5);
  }
  ctx.stroke();
}

/**
 * Labels as many signals as fit, beginning with new and strong ones.
 * @param {Context} ctx
 */
function drawSignals(ctx, y) {
  const put = labelRow(ctx, LEFT, axis.right);
  const byRange = scene.run?.free && !scene.layout.question.count && !scene.layout.names.some(Boolean);
  const ranges = () => scene.run.free.map((range) => ({ ...range, name: `${extent(range.width_hz)} free` }));
  const sought = byRange ? ranges() : scene.run && view.target === "idle" ? scene.run.found.slice(0, 24) : scene.signals;
  for (const signal of sought.filter((s) => axis.shows(s.center_hz, s.center_hz)).slice(0, 40)) {
    const [left, right] = [-0.5, 0.5].map((side) => axis.x(signal.center_hz + side * (signal.width_hz ?? 0)));
    const under = axis.columns.filter((c) => c.right >= left && c.left <= right && !byRange);
    const top = Math.max(TOP + 7, y(under.reduce((max, c) => Math.max(max, scene.level_db[c.index] ?? 0), 0)) - 11);
    const name = signal.name?.length > 18 ? `${signal.name.slice(0, 17)}…` : signal.name;
    const text = name || mhz(signal.width_hz ? centre(signal) : signal.center_hz);
    if (signal.new) box(ctx, color.new, left - 2, top + 6, right - left + 4, 3);
    put(signal.new ? `new ${text}` : text, (left + right) / 2, top, signal.new ? color.new : color.text);
  }
}

/** @param {Context} ctx */
function drawMarker(ctx, y, bottom) {
  const { low_hz, high_hz } = scene.layout;
  const distance = (i) => Math.abs(low_hz[i] + high_hz[i] - 2 * place.marker);
  const under = place.marker === null ? [] : low_hz.flatMap((low, i) => (low <= place.marker && place.marker <= high_hz[i] ? [i] : []));
  const [index] = under.sort((a, b) => distance(a) - distance(b));
  $("marker").classList.toggle("set", index !== undefined);
  setText("marker", index === undefined ? "Click for a marker. Wheel to zoom, drag to pan." : readout(index).filter(Boolean).join(" · "));
  if (index === undefined || !axis.shows(place.marker, place.marker)) return;
  const x = Math.round(axis.x(place.marker));
  box(ctx, `${color.text}88`, x, TOP, 1, bottom - TOP);
  if (scene.level_db[index] != null) box(ctx, color.text, x - 2, y(scene.level_db[index]) - 2, 5, 5);
}

/** @param {Context} ctx @param {string} verdict */
function drawMark(ctx, verdict, x, width, y) {
  const middle = x + width / 2;
  if (verdict === "idle") return ctx.fillRect(x, y - 1.5, width, 3);
  ctx.beginPath();
  if (verdict === "busy") {
    for (const [dx, dy] of [[0, -5], [5, 4], [-5, 4]]) ctx.lineTo(middle + dx, y + dy);
    ctx.fill();
  } else if (width >= 5) {
    ctx.arc(middle, y, 2.5, 0, 2 * Math.PI);
    ctx.stroke();
  } else if (x % 4 < width) {
    ctx.fillRect(x, y - 1, 1, 2);
  }
}

/** @param {Context} ctx */
function drawReceivers(ctx, bottom) {
  const [{ run }, { failed }] = [scene, view];
  if (!run || run.result) return;
  let free = LEFT;
  const shown = run.tuned.filter(([receiver, low, high]) => axis.shows(low, high) && !failed.has(receiver));
  for (const [n, [receiver, low, high]] of shown.sort((a, b) => a[1] - b[1]).entries()) {
    const width = Math.max(2, axis.x(high) - axis.x(low));
    const middle = (axis.x(low) + axis.x(high)) / 2;
    box(ctx, `${color.accent}29`, middle - width / 2, TOP, width, bottom - TOP);
    box(ctx, color.accent, middle - width / 2, TOP - 2, width, 2);
    if (20 * shown.length > axis.right - LEFT) continue;
    const left = Math.min(axis.right + 2 - 20 * (shown.length - n), Math.max(free, middle - 9));
    free = left + 20;
    ctx.beginPath();
    ctx.roundRect(left, 2, 18, 16, 4);
    ctx.fill();
    label(ctx, receiver + 1, left + 9, 10.5, "center", color.page);
  }
}

/** @param {Layout} layout */
export function columnTitle({ low_hz, high_hz, names, group }, index) {
  if (group > 1) return `${mhz(low_hz[index])} to ${frequency(high_hz[index])}`;
  return [frequency((low_hz[index] + high_hz[index]) / 2), names[index]].filter(Boolean).join(" · ");
}

function readout(index) {
  const { layout, run, level_db, peak_db } = scene;
  const shown = (db) => decibels(db + (scene.zero_db ?? 0)).replace("dB", scene.unit ?? "dB");
  const level = level_db[index] == null ? "not heard" : `${run ? "level" : "peak"} ${shown(level_db[index])}`;
  if (!run) return [columnTitle(layout, index), level];
  const [word, , sentence] = run.reasons.find(([word]) => word === run.reason[index]) ?? [];
  return [
    columnTitle(layout, index),
    `${VERDICTS[run.verdict[index]]}${word ? ` (${word})` : ""}, ${level}`,
    peak_db?.[index] != null && `peak ${shown(peak_db[index])}`,
    sentence,
    !view.watching && run.llr[index] != null && `evidence ${signed(run.llr[index])}`,
    run.occupancy?.[index] != null && `busy ${percent(run.occupancy[index])} of the time heard`,
  ];
}

const refreshTip = tooltip(canvas, (x) => {
  const isTarget = (i) => VERDICTS[scene.run?.verdict[i]] === view.target;
  const index = axis?.columnAt(x, (i) => (scene.level_db[i] ?? -99) + 1000 * Number(isTarget(i)));
  return index === undefined ? null : readout(index);
});
