// The frequency axis. Wide gaps between channels are cut out, so that a sparse list is legible.

import { ticks } from "./format.js";

const PX_PER_SEGMENT = 48;
const CUT_PX = 8;
export const LEFT = 58;

/**
 * Returns the frequency ranges that hold channels, in order.
 * @param {Layout} layout
 */
function segments({ low_hz, high_hz }, maxCuts) {
  const spans = low_hz.map((low, i) => [low, high_hz[i]]).sort((a, b) => a[0] - b[0]);
  const widths = spans.map(([low, high]) => high - low).sort((a, b) => a - b);
  const gaps = [];
  let reach = spans[0][1];
  spans.forEach(([low, high], i) => {
    if (low - reach > 4 * widths[widths.length >> 1]) gaps.push([low - reach, i]);
    reach = Math.max(reach, high);
  });
  let extent = reach - spans[0][0];
  const cuts = new Set([0]);
  for (const [gap, i] of gaps.sort((a, b) => b[0] - a[0]).slice(0, maxCuts)) {
    if (gap < 0.1 * extent) break;
    extent -= gap;
    cuts.add(i);
  }
  const found = [];
  spans.forEach(([low, high], i) => {
    if (cuts.has(i)) found.push({ low, high, count: 0 });
    const last = found.at(-1);
    last.high = Math.max(last.high, high);
    last.count += 1;
  });
  return found;
}

/**
 * Maps frequencies and columns to pixels between LEFT and `right`. `zoom` is [low, high] or null.
 * @param {Layout} layout
 * @param {number[]} zoom
 * @param {number} right
 */
export function makeAxis(layout, zoom, right) {
  const all = segments(layout, Math.max(13, Math.floor(right / PX_PER_SEGMENT)));
  const fits = zoom && all.some(({ low, high }) => high > zoom[0] && low < zoom[1]);
  const [from, to] = fits ? zoom : [-Infinity, Infinity];
  /** @type {AxisPart[]} */
  const parts = all
    .filter(({ low, high }) => high > from && low < to)
    .map(({ low, high, count }) => {
      const shown = { low: Math.max(low, from), high: Math.min(high, to) };
      const weight = (1 + (count * (shown.high - shown.low)) / (high - low)) ** 0.6;
      // A lone channel would otherwise fill its segment, and look far wider than its neighbours.
      const pad = all.length > 1 && shown.low === low && shown.high === high ? (shown.high - shown.low) * (count > 1 ? 0.3 / count ** 0.7 : 1) : 0;
      return { low: shown.low - pad, high: shown.high + pad, weight, lone: count === 1 };
    });
  const cut = Math.min(CUT_PX, right / 120);
  const total = parts.reduce((sum, part) => sum + part.weight, 0);
  let edge = LEFT;
  for (const part of parts) {
    part.left = edge;
    part.right = edge + ((right - LEFT - cut * (parts.length - 1)) * part.weight) / total;
    edge = part.right + cut;
  }
  const clamp = (share) => Math.max(0, Math.min(1, share || 0));
  const x = (hz) => {
    const p = parts.find((part) => hz <= part.high) ?? parts.at(-1);
    return p ? p.left + (p.right - p.left) * clamp((hz - p.low) / (p.high - p.low)) : LEFT;
  };
  /** @param {number} at */
  const hz = (at) => {
    const p = parts.find((part) => at <= part.right) ?? parts.at(-1);
    return p ? p.low + (p.high - p.low) * clamp((at - p.left) / (p.right - p.left)) : 0;
  };
  /** @type {AxisColumn[]} */
  const columns = layout.low_hz
    .map((low, index) => ({ index, left: x(low), right: x(layout.high_hz[index]) }))
    .filter(({ index }) => layout.high_hz[index] > from && layout.low_hz[index] < to);
  const marks = parts.flatMap((p) => {
    if (p.lone) return [(p.low + p.high) / 2];
    const round = ticks(p.low, p.high, (p.right - p.left) / 58);
    if (round.length > 1 || parts.length === 1) return round;
    const middle = (p.low + p.high) / 2;
    const near = ticks(p.low, p.high, 12).sort((a, b) => Math.abs(a - middle) - Math.abs(b - middle));
    return near.slice(0, 1);
  });
  const thinnest = Math.max(1, Math.min(10, Math.floor((right - LEFT) / columns.length / 3)));
  for (const c of columns) {
    c.wide = Math.max(thinnest, Math.round(c.right) - Math.round(c.left));
    c.first = Math.min(right - c.wide, Math.round(c.right - c.left > thinnest ? c.left : (c.left + c.right - c.wide) / 2));
  }
  /** Returns the column near x, if any. Among very thin columns, it is the strongest. */
  const columnAt = (at, level) => {
    const distance = (c) => Math.max(0, c.left - at, at - c.right);
    const near = columns.filter((c) => distance(c) < 8).sort((a, b) => distance(a) - distance(b));
    const thin = near.filter((c) => c.right - c.left < 2 && distance(c) < 3);
    return (thin.sort((a, b) => level(b.index) - level(a.index))[0] ?? near[0])?.index;
  };
  const centreAt = (at, level_db) => {
    const index = columnAt(at, (i) => level_db[i] ?? -99);
    return index === undefined ? null : (layout.low_hz[index] + layout.high_hz[index]) / 2;
  };
  /** Like `hz`, but extrapolates beyond the ends. */
  const beyond = (at) => {
    const [p, past] = at < LEFT ? [parts[0], at - LEFT] : [parts.at(-1), Math.max(0, at - right)];
    return hz(at) + (past * (p.high - p.low)) / (p.right - p.left);
  };
  return {
    parts, columns, marks, thinnest, x, hz, right, columnAt, centreAt, beyond,
    whole: [all[0].low, all.at(-1).high],
    narrowest: layout.low_hz.reduce((min, low, i) => Math.min(min, layout.high_hz[i] - low), Infinity),
    holds: (low, high) => all.some((part) => part.high > low && part.low < high),
    shows: (low, high) => high >= from && low <= to,
  };
}
