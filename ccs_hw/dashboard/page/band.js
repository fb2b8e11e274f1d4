// Each channel's level and verdict on the frequency axis, and where the receivers are.

import { LEFT, makeAxis } from "./axis.js";
import { $, box, color, label, labelRow, surface, tooltip } from "./dom.js";
import { decibels, frequency, mhz, percent, signed, ticks } from "./format.js";

export const VERDICTS = ["unknown", "idle", "busy"];
const TOP = 22;
const canvas = $("band");
let view, axis, zoom, drag, ceiling, axisFor;
let redraw = () => {};

export const onZoom = (callback) => (redraw = callback);

export function drawBand(next) {
  if (next.layout !== view?.layout) [zoom, ceiling, axisFor] = [null, 10, null];
  view = next;
  const [pen, width, height] = surface(canvas);
  if (axisFor !== `${width} ${zoom}`) axis = makeAxis(view.layout, zoom, width);
  axisFor = `${width} ${zoom}`;
  $("unzoom").hidden = !zoom;

  // The scale grows at once and shrinks reluctantly, so that it does not pump with the noise.
  const peak = axis.columns.reduce((most, c) => Math.max(most, view.run.level_db[c.index] ?? 0), 0);
  if (peak > ceiling * 0.85 || peak < ceiling * 0.3) ceiling = Math.max(10, 5 * Math.ceil(peak / 4));
  const lowest = -Math.max(5, ceiling / 6);
  const bottom = height - 32;
  const y = (db) => Math.min(bottom - 2, bottom - ((db - lowest) / (ceiling - lowest)) * (bottom - TOP));

  for (const part of axis.parts) box(pen, color.well, part.left, TOP, part.right - part.left, bottom - TOP);
  for (const db of ticks(0, ceiling, (bottom - TOP) / 36)) {
    for (const part of axis.parts) box(pen, color.line, part.left, Math.round(y(db)), part.right - part.left, 1);
    label(pen, `${db} dB`, LEFT - 6, y(db), "right");
  }
  drawReceivers(pen, bottom);
  drawChannels(pen, y, bottom);
  const put = labelRow(pen, LEFT - 8, width);
  for (const hz of axis.marks) put(mhz(hz), axis.x(hz), height - 9);
  label(pen, "MHz", 0, height - 9, "left");
  if (drag?.to) box(pen, `${color.accent}33`, drag.from, TOP, drag.to - drag.from, bottom - TOP);
  refreshTip();
  return axis;
}

function drawChannels(pen, y, bottom) {
  const { run, layout, target } = view;
  const order = ["idle", "busy"].sort((a) => (a === target ? 1 : -1));
  // Targets go last and are never thinner than two pixels, so that none hides among thousands.
  for (const verdict of ["unknown", ...order]) {
    const bars = new Map();
    for (const { index, left, right } of axis.columns) {
      if (VERDICTS[run.verdict[index]] !== verdict) continue;
      const span = right - left;
      const least = Math.max(verdict === target ? 2 : 1, axis.thinnest);
      const width = Math.max(least, Math.round(right) - Math.round(left) - (span > 8 ? 2 : span > 4 ? 1 : 0));
      const x = span > least ? Math.round(left) + (span > 8) : Math.round((left + right - width) / 2);
      const top = run.level_db[index] == null ? bottom : y(run.level_db[index]);
      if (!(bars.get(x)?.top <= top)) bars.set(x, { width, top });
    }
    pen.fillStyle = pen.strokeStyle = color[verdict];
    pen.globalAlpha = verdict === target ? 1 : verdict === "unknown" ? 0.5 : 0.75;
    for (const [x, { width, top }] of bars) pen.fillRect(x, top, width, bottom - top);
    pen.globalAlpha = 1;
    for (const [x, { width }] of bars) drawMark(pen, verdict, x, width, bottom + 8);
  }
  const put = labelRow(pen, LEFT, axis.right);
  const loudest = (channel) => run.level_db[Math.floor(channel.index / layout.group)] ?? 0;
  for (const channel of run.found.length > 24 ? [] : run.found) {
    if (!axis.shows(channel.center_hz, channel.center_hz)) continue;
    const name = channel.name?.length > 18 ? `${channel.name.slice(0, 17)}…` : channel.name;
    const top = Math.max(TOP + 7, y(loudest(channel)) - 9);
    put(name || mhz(channel.center_hz), axis.x(channel.center_hz), top, color.text);
  }
}

function drawMark(pen, verdict, x, width, y) {
  const middle = x + width / 2;
  if (verdict === "idle") return pen.fillRect(x, y - 1.5, width, 3);
  pen.beginPath();
  if (verdict === "busy") {
    for (const [dx, dy] of [[0, -5], [5, 4], [-5, 4]]) pen.lineTo(middle + dx, y + dy);
    pen.fill();
  } else if (width >= 5) {
    pen.arc(middle, y, 2.5, 0, 2 * Math.PI);
    pen.stroke();
  } else if (x % 4 < width) {
    pen.fillRect(x, y - 1, 1, 2);
  }
}

function drawReceivers(pen, bottom) {
  const { run, failed } = view;
  if (run.result) return;
  let free = LEFT;
  const shown = run.tuned.filter(([receiver, low, high]) => axis.shows(low, high) && !failed.has(receiver));
  for (const [n, [receiver, low, high]] of shown.sort((a, b) => a[1] - b[1]).entries()) {
    const width = Math.max(2, axis.x(high) - axis.x(low));
    const middle = (axis.x(low) + axis.x(high)) / 2;
    box(pen, `${color.accent}29`, middle - width / 2, TOP, width, bottom - TOP);
    box(pen, color.accent, middle - width / 2, TOP - 2, width, 2);
    if (20 * shown.length > axis.right - LEFT) continue;
    const left = Math.min(axis.right + 2 - 20 * (shown.length - n), Math.max(free, middle - 9));
    free = left + 20;
    pen.beginPath();
    pen.roundRect(left, 2, 18, 16, 4);
    pen.fill();
    label(pen, receiver + 1, left + 9, 10.5, "center", color.page);
  }
}

/** The column nearest to x, if one is close. */
export function columnAt(x) {
  const distance = (c) => Math.max(0, c.left - x, x - c.right) + Math.abs(x - (c.left + c.right) / 2) / 1e4;
  const near = axis.columns.filter((c) => distance(c) < 8);
  // Among columns thinner than a pixel, the one being pointed at is the target.
  const target = near.find((c) => c.right - c.left < 2 && distance(c) < 3 && VERDICTS[view.run.verdict[c.index]] === view.target);
  return (target ?? near.sort((a, b) => distance(a) - distance(b))[0])?.index;
}

export function columnTitle(index) {
  const { low_hz, high_hz, names, group } = view.layout;
  if (group > 1) return `${mhz(low_hz[index])} to ${frequency(high_hz[index])}`;
  return [frequency((low_hz[index] + high_hz[index]) / 2), names[index]].filter(Boolean).join(" · ");
}

const refreshTip = tooltip(canvas, (x) => {
  const index = axis && columnAt(x);
  if (index === undefined) return null;
  const { verdict, level_db, llr, occupancy } = view.run;
  return [
    columnTitle(index),
    `${VERDICTS[verdict[index]]}, ${level_db[index] == null ? "not heard yet" : `level ${decibels(level_db[index])}`}`,
    llr[index] != null && `Evidence ${occupancy ? "of a change " : ""}${signed(llr[index])}`,
    occupancy?.[index] != null && `Busy ${percent(occupancy[index])} of the time`,
  ];
});

canvas.addEventListener("pointerdown", (event) => {
  drag = { from: event.offsetX };
  canvas.setPointerCapture(event.pointerId);
});
canvas.addEventListener("pointermove", (event) => {
  if (!drag) return;
  drag.to = event.offsetX;
  redraw();
});
canvas.addEventListener("lostpointercapture", () => {
  if (Math.abs(drag?.to - drag?.from) > 12) {
    const [left, right] = [drag.from, drag.to].sort((a, b) => a - b);
    if (axis.columns.some((c) => c.right > left && c.left < right)) zoom = [axis.hz(left), axis.hz(right)];
  }
  drag = null;
  redraw();
});
$("unzoom").addEventListener("click", () => {
  zoom = null;
  redraw();
});
