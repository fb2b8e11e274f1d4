// Draws the evidence of a search's leading channels against the threshold, as bars and as curves.

import { VERDICTS } from "./band.js";
import { $, box, color, el, fill, label, labelRow, mark, setText, surface } from "./dom.js";
import { frequency, mhz, signed, ticks } from "./format.js";

/** Returns a bar that grows from the middle, and is full at 1 and at −1. */
function meter(share, tone) {
  const level = el("div");
  const length = Math.min(1, Math.abs(share)) * 50;
  level.style.width = `${length.toFixed(1)}%`;
  level.style.marginLeft = `${(share < 0 ? 50 - length : 50).toFixed(1)}%`;
  level.style.background = tone;
  return el("div", "bar", level);
}

/** @param {View} view */
export function drawEvidence({ run, layout, target }) {
  const { threshold } = layout.question;
  setText("evidence-hint", `Each look adds some. A channel settles at ±${threshold.toFixed(1)}.`);
  const rows = run.leaders.map(({ center_hz, name, verdict, llr }) =>
    el("tr", "",
      el("td", "", mark(verdict), frequency(center_hz), name && el("span", "", name)),
      el("td", "meter", meter(llr / threshold, color[verdict])),
      el("td", "number", signed(llr)),
    ),
  );
  fill("leaders", rows.length ? rows : [el("tr", "", el("td", "none", "Nothing has been heard yet."))]);
  $("traces").hidden = layout.group > 1 || Boolean(run.result && !run.traces.length);
  if (!$("traces").hidden) drawTraces(run, threshold, target);
}

/** @param {Run} run @param {number} threshold @param {Verdict} target */
function drawTraces(run, threshold, target) {
  const [ctx, width, whole] = surface($("traces"));
  const [left, height] = [38, whole - 22];
  const maxLooks = 1.04 * Math.max(4, ...run.traces.map(([, looks]) => looks));
  const x = (looks) => left + ((width - left) * looks) / maxLooks;
  const y = (llr) => height * (0.5 - Math.max(-0.475, Math.min(0.475, llr / threshold / 2.7)));
  const other = target === "busy" ? "idle" : "busy";
  box(ctx, color.well, left, 0, width - left, height);
  box(ctx, `${color[target]}22`, left, 0, width - left, y(threshold));
  box(ctx, `${color[other]}22`, left, y(-threshold), width - left, y(threshold));
  for (const [text, llr] of Object.entries({ 0: 0, [target]: threshold, [other]: -threshold })) {
    box(ctx, color[text] ?? color.line, left, Math.round(y(llr)), width - left, 1);
    label(ctx, text, left - 6, y(llr), "right", color[text]);
  }
  const put = labelRow(ctx, left, width);
  label(ctx, "looks", left - 6, height + 10, "right");
  for (const n of ticks(0, maxLooks, (width - left) / 50).filter((n) => n && n % 1 === 0)) put(String(n), x(n), height + 10);

  const leads = (index) => run.leaders.some((leader) => leader.index === index && leader.verdict !== other);
  const tags = [];
  ctx.lineJoin = "round";
  for (const [index, looks, trace] of run.traces.toSorted((a, b) => Number(leads(a[0])) - Number(leads(b[0])))) {
    const verdict = VERDICTS[run.verdict[index]];
    ctx.strokeStyle = ctx.fillStyle = verdict === "unknown" ? color.text : color[verdict];
    ctx.globalAlpha = leads(index) ? 1 : 0.3;
    ctx.lineWidth = leads(index) ? 1.75 : 1;
    ctx.beginPath();
    if (!run.joined_s) ctx.moveTo(x(0), y(0)); // after a late join, the first looks are unknown
    trace.forEach((llr, i) => ctx.lineTo(x(Math.min(looks, (i + 1) * run.stride)), y(llr)));
    ctx.stroke();
    ctx.beginPath();
    ctx.arc(x(looks), y(trace.at(-1)), leads(index) ? 3 : 1.5, 0, 2 * Math.PI);
    ctx.fill();
    if (leads(index) && verdict === target) tags.push([x(looks), index]);
  }
  ctx.globalAlpha = 1;
  tags.sort((a, b) => a[0] - b[0]).forEach(([at, index], i) => {
    const text = mhz(run.leaders.find((leader) => leader.index === index).center_hz);
    const spacePx = (tags[i + 1]?.[0] ?? width) - at - 12;
    const alone = !(at - tags[i - 1]?.[0] < 6);
    if (alone && ctx.measureText(text).width < spacePx) label(ctx, text, at + 7, y(threshold) / 2 + 1, "left", color.text);
  });
}
