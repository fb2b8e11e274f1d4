// Chooses, labels and moves the period that is shown.

import { clock, date, ticks, timeTick } from "./format.js";
import { move, place } from "./place.js";

const STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY_S = 86400;

/**
 * Returns the period to show, or null if there is no waterfall.
 * @param {View} view
 * @returns {TimeRange}
 */
export function timeRange({ frame, run, layout }) {
  const [first, last] = frame.past ?? [layout?.began, layout?.began];
  let [now, span] = [last, Math.min(3600, last - first)];
  if (frame.link === "journal") {
    span = last - first;
  } else if (layout?.recording && layout.waterfall) {
    span = layout.duration_s ?? last - layout.began;
    now = layout.began + span;
  } else if (layout?.waterfall && frame.playback) {
    span = last - Math.max(first, layout.began);
  } else if (layout?.waterfall) {
    // Time advances while a scanner is silent, and is shown as not measured.
    now = frame.time + (run.result ? 0 : frame.silent_s);
    span = 60 * Math.max(1, layout.question.revisit_s ?? 1);
  }
  if (!layout?.waterfall && !(frame.past && (!run || place.end !== null))) return null;
  const end = place.end ?? now;
  return { begin: end - Math.max(0.001, place.span ?? span), end, first, now };
}

/**
 * Shows the time up to `end`. On reaching the present, the page follows the scanner again.
 * @param {View} view
 */
export function goTo({ time, frame }, end, span = time.end - time.begin) {
  const earliest = Math.min(time.now, (frame.past?.[0] ?? time.first) + span / 4);
  move({ end: end >= time.now ? null : Math.max(earliest, end), span, paused: false });
}

/**
 * Returns [time, text] pairs for an axis. `zero` is the start of a recording, which has no time of day.
 * @returns {[number, string][]}
 */
export function timeMarks(begin, end, maxCount, zero) {
  if (zero != null) return ticks(begin - zero, end - zero, maxCount).map((s) => [zero + s, timeTick(s, end - zero)]);
  const rough = (end - begin) / Math.max(1, maxCount);
  const whole = Math.floor(begin / 60) * 60;
  if (rough <= 0.5) return ticks(begin - whole, end - whole, maxCount).map((s) => [whole + s, `:${clock(whole + s, 3).slice(6)}`]);
  const step = STEPS_S.find((s) => s >= rough) ?? DAY_S * Math.ceil(rough / DAY_S);
  const offset = (at) => -60 * new Date(at * 1000).getTimezoneOffset();
  /** @type {[number, string][]} */
  const marks = [];
  for (let local = Math.ceil((begin + offset(begin)) / step) * step; local <= end + offset(end); local += step) {
    const at = local - offset(local - offset(begin));
    marks.push([at, local % DAY_S ? clock(at).slice(0, step < 60 ? 8 : 5) : date(at)]);
  }
  return marks;
}
