// Draws a lane of tunings for each receiver, below a bar of the policy's phases.

import { $, box, color, label, labelRow, surface, tooltip } from "./dom.js";
import { clock, duration, frequency, mhz, plural, ticks, timeTick } from "./format.js";

const PHASES = {
  exploration: ["Exploring", "Looking around for a channel that stands out."],
  exploitation: ["Confirming", "Exploitation: staying with the leaders until the evidence is enough."],
};
const AXIS_PX = 20;
const canvas = $("timeline");
/** @type {{ view: View, dwells: Run["dwells"], x: (at: number) => number, top: number, lane: number, left: number }} */
let shown;

/**
 * Returns the span of a whole search if all its dwells are kept, or else of as many recent ones as are legible.
 * @param {View} view
 */
function timeSpan({ run, layout, watching }, width) {
  const kept = run.dwells.length - run.tuned.length;
  const wanted = Math.min(kept, Math.ceil((layout.receivers.length * width) / (watching ? 20 : 5)));
  const whole = run.dwells.length >= run.retunes && (!watching || wanted === kept);
  const from = whole ? 0 : (run.dwells[kept - wanted]?.[2] ?? 0);
  return [Math.max(from, watching ? run.at_s - 60 : 0), Math.max(run.at_s, from + 0.001)];
}

/** @param {View} view */
export function drawTimeline(view) {
  // A watch scrolls too fast to point at, so it holds still under a mouse.
  const pointedAt = canvas.matches(":hover") && matchMedia("(hover: hover)").matches;
  if (pointedAt && view.watching && !view.run.result && shown?.view.layout === view.layout) return;
  const { run, layout, target, failed } = view;
  const top = run.phases.length ? 24 : 0;
  canvas.style.minHeight = `${Math.min(8000, top + AXIS_PX + 16 * layout.receivers.length)}px`;
  const [ctx, width, height] = surface(canvas);
  const left = 44;
  const lane = Math.min(80, (height - top - AXIS_PX) / layout.receivers.length);
  const tall = lane - Math.min(6, lane / 5);
  const [from, to] = timeSpan(view, width);
  const x = (at) => left + ((width - left) * Math.max(0, at - from)) / (to - from);

  layout.receivers.forEach((_, receiver) => {
    const y = top + receiver * lane;
    box(ctx, color.well, left, y, width - left, tall);
    if (lane < 14) return;
    ctx.fillStyle = failed.has(receiver) ? color.fault : color.accent;
    ctx.beginPath();
    ctx.roundRect(10, y + tall / 2 - Math.min(8, tall / 2), 24, Math.min(16, tall), 4);
    ctx.fill();
    label(ctx, receiver + 1, 22, y + tall / 2 + 0.5, "center", color.page);
  });
  const dwells = run.dwells.filter((dwell) => dwell[2] >= from);
  const turns = layout.receivers.map(() => 0);
  for (const [receiver, start, end, center, , , hasTarget] of dwells) {
    const [y, span] = [top + receiver * lane, x(end) - x(start)];
    const wide = Math.max(1, span - (span > 3 ? 1 : 0));
    // Blocks that are too thin for a gap alternate in tone instead.
    ctx.globalAlpha = span <= 3 && !hasTarget && turns[receiver]++ % 2 ? 0.55 : 1;
    if (hasTarget === null) {
      ctx.strokeStyle = color.muted;
      ctx.strokeRect(x(start) + 0.5, y + 0.5, wide - 1, tall - 1);
    } else {
      const inset = hasTarget ? 0 : tall / 7;
      box(ctx, hasTarget ? color[target] : color.stay, x(start), y + inset, wide, tall - 2 * inset);
    }
    ctx.globalAlpha = 1;
    if (tall >= 12 && span > 24 && ctx.measureText(mhz(center)).width + 6 < span) {
      label(ctx, mhz(center), x(start) + span / 2, y + tall / 2 + 0.5, "center", hasTarget ? color.page : color.text);
    }
  }
  for (const { receiver, at_s, kind } of run.faults.filter((fault) => fault.kind === "failed")) {
    const y = top + receiver * lane;
    box(ctx, `${color.fault}44`, x(at_s), y, width - x(at_s), tall);
    label(ctx, `✕ ${kind}`, Math.min(x(at_s) + 6, width - 52), y + tall / 2, "left", color.text);
  }
  run.phases.forEach(([start, phase], i) => {
    const span = x(run.phases[i + 1]?.[0] ?? to) - x(start);
    const sure = phase === "exploitation";
    box(ctx, sure ? color.accent : color.line, x(start), 0, span, 17);
    if (span > 72) label(ctx, PHASES[phase][0], x(start) + span / 2, 9, "center", sure ? color.page : color.text);
  });
  if (top) label(ctx, "phase", left - 8, 9, "right");
  const put = labelRow(ctx, left - 12, width);
  const bottom = top + lane * layout.receivers.length;
  for (const at of ticks(from, to, (width - left) / 90)) put(view.watching && !layout.recording && to > 60 ? clock(view.frame.zero + at, to - from < 8 ? 1 : 0) : timeTick(at, to), x(at), bottom + 10);

  $("floor-key").hidden = !dwells.some((dwell) => dwell[6] === null);
  shown = { view: { ...view }, dwells, x, top, lane, left };
  refreshTip();
}

const refreshTip = tooltip(canvas, (px, py) => {
  if (!shown) return null;
  const { view, dwells, x, top, lane, left } = shown;
  if (py < top) return PHASES[view.run.phases.findLast(([start]) => x(start) <= px)?.[1]];
  const receiver = Math.floor((py - top) / lane);
  const name = view.layout.receivers[receiver];
  if (name === undefined) return null;
  const dwell = dwells.findLast((d) => d[0] === receiver && x(d[1]) <= px);
  if (px < left || !dwell) return [`Receiver ${receiver + 1}`, name];
  const [, start, end, center, looks, reason] = dwell;
  return [
    `Receiver ${receiver + 1} went to ${frequency(center)}`,
    `Reason: ${reason}`,
    `At ${duration(start)}; stayed ${duration(Math.max(0, end - start))} for ${plural(looks, "look")}`,
  ];
});
