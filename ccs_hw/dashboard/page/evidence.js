// The leading channels' evidence against the threshold: now, and in a search over time.

import { $, box, color, el, fill, label, setText, surface } from "./dom.js";
import { mhz, signed } from "./format.js";
import { channelCell, emptyRow, meterCell } from "./tables.js";

export function drawEvidence(view) {
  const { run, layout, watching, target } = view;
  const { threshold } = layout.question;
  setText("evidence-hint", `${watching ? "A verdict changes" : "Each look adds some. A channel settles"} at ${watching ? "" : "±"}${threshold.toFixed(1)}.`);
  const rows = run.leaders.map((leader) =>
    el("tr", "",
      channelCell(leader, leader.verdict),
      meterCell(leader.llr / threshold, watching ? color.accent : color[leader.verdict]),
      el("td", "number", signed(leader.llr)),
    ),
  );
  fill("leaders", rows.length ? rows : [emptyRow("Nothing has been heard yet.")]);
  $("traces").hidden = watching || layout.group > 1;
  if (!$("traces").hidden) drawTraces(run, threshold, target);
}

function drawTraces(run, threshold, target) {
  const [pen, width, height] = surface($("traces"));
  const [left, right, limit] = [38, width - 8, 1.3 * threshold];
  const from = run.joined_s ?? 0;
  const x = (at) => left + ((right - left) * (at - from)) / Math.max(run.at_s - from, 1e-9);
  const y = (llr) => (height - 6) * (0.5 - Math.max(-0.48, Math.min(0.48, llr / limit / 2)));
  const other = target === "busy" ? "idle" : "busy";
  box(pen, color.well, left, 0, width - left, height - 6);
  box(pen, `${color[target]}22`, left, 0, width - left, y(threshold));
  box(pen, `${color[other]}22`, left, y(-threshold), width - left, y(threshold));
  for (const [llr, text, tone] of [[threshold, target, color[target]], [0, "even", color.line], [-threshold, other, color[other]]]) {
    box(pen, tone, left, Math.round(y(llr)), width - left, 1);
    label(pen, text, left - 6, y(llr), "right", llr ? tone : color.muted);
  }
  pen.lineJoin = "round";
  const crossings = [];
  for (const leader of run.leaders.toReversed()) {
    const points = leader.trace.map((llr, i) => [run.rows_s[i], llr]).concat([[run.at_s, leader.llr]]);
    const first = points.findIndex(([, llr]) => llr != null);
    let path = points.slice(first);
    if (first > 0) path.unshift([points[first - 1][0], 0]);
    // A settled channel's line ends where its evidence stopped moving.
    const last = path.findLastIndex(([, llr]) => Math.abs(llr - leader.llr) > 0.051) + 1;
    if (leader.verdict !== "unknown") path = path.slice(0, last + 1);
    pen.strokeStyle = pen.fillStyle = leader.verdict === "unknown" ? color.text : color[leader.verdict];
    pen.lineWidth = leader.verdict === target ? 2 : 1.25;
    pen.beginPath();
    for (const [at, llr] of path) pen.lineTo(x(at), y(llr));
    pen.stroke();
    const end = [x(path.at(-1)[0]), y(leader.llr)];
    pen.beginPath();
    pen.arc(...end, 3, 0, 2 * Math.PI);
    pen.fill();
    if (leader.verdict === target) crossings.push([mhz(leader.center_hz), end[0]]);
  }
  let free = left;
  for (const [text, at] of crossings.sort((a, b) => a[1] - b[1])) {
    const wide = pen.measureText(text).width;
    const start = at - wide - 7 > free ? at - wide - 7 : at + 7;
    if (start < free || start + wide > width || crossings.some(([, o]) => o > start - 3 && o < start + wide + 3)) continue;
    label(pen, text, start, 7, "left", color.text);
    free = start + wide + 4;
  }
}
