// Formats numbers, frequencies and times.

export const count = new Intl.NumberFormat("en-US").format;
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const mhz = (hz) => String(Number((hz / 1e6).toFixed(6)));
export const frequency = (hz) => `${mhz(hz)} MHz`;
export const decibels = (db) => `${db.toFixed(1)} dB`.replace("-", "−");
/**
 * Formats a row's power in dBm if that is known, or else in dBFS.
 * @param {Row} row
 */
export const level = ({ level_dbm, level_dbfs }) => (level_dbm != null ? `${decibels(level_dbm)}m` : level_dbfs != null ? `${decibels(level_dbfs)}FS` : "");
export const percent = (share) => `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`;
export const short = (n) => (n < 1e6 ? count(n) : `${(n / 1e6).toFixed(n < 1e8 ? 2 : 0)} M`);

export function signed(value) {
  const size = Math.abs(value);
  const digits = size < 100 ? size.toFixed(1) : size < 1e5 ? size.toFixed(0) : size.toExponential(0);
  return (value < 0 ? "−" : "+") + digits;
}

export function duration(s) {
  if (s > 0 && s < 0.00095) return `${(s * 1000).toFixed(2)} ms`;
  if (s < 0.9995) return `${Math.round(s * 1000)} ms`;
  if (s < 59.95) return `${s.toFixed(s < 9.995 ? 2 : 1)} s`;
  const whole = Math.round(s);
  const pad = (n) => String(Math.floor(n) % 60).padStart(2, "0");
  if (whole < 3600) return `${Math.floor(whole / 60)}m ${pad(whole)}s`;
  if (whole < 172800) return `${Math.floor(whole / 3600)}h ${pad(whole / 60)}m`;
  return `${Math.floor(whole / 86400)}d ${Math.floor(whole / 3600) % 24}h`;
}

/** Returns up to about `maxCount` round values from low to high. */
export function ticks(low, high, maxCount) {
  const rough = (high - low) / Math.max(1, maxCount);
  if (!(rough > 0)) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(200, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(14)));
}

export const timeTick = (s, end) => (end < 1 ? `${Number((s * 1000).toFixed(3))} ms` : `${s} s`);

export function width(hz) {
  const [scale, unit] = hz >= 999_500 ? [1e6, "MHz"] : hz >= 999.5 ? [1e3, "kHz"] : [1, "Hz"];
  return `${Number((hz / scale).toPrecision(3))} ${unit}`;
}

/**
 * Rounds a signal's measured centre to the precision that its width supports.
 * @param {Row} row
 */
export function centre({ center_hz, width_hz, name }) {
  const step = name ? 1 : 10 ** Math.floor(Math.log10(Math.max(1, width_hz / 50)));
  return Math.round(center_hz / step) * step;
}

const two = (n) => String(n).padStart(2, "0");
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const FULL_DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short", year: "numeric" });
export const date = (at) => DAY.format(at * 1000);
export const fullDate = (at) => FULL_DAY.format(at * 1000).replace(",", "");

/** Formats the local time of day, with `digits` decimals. */
export function clock(at, digits = 0) {
  const moment = new Date(Math.round(at * 1000));
  const decimals = digits ? `.${String(moment.getMilliseconds()).padStart(3, "0").slice(0, digits)}` : "";
  return [moment.getHours(), moment.getMinutes(), moment.getSeconds()].map(two).join(":") + decimals;
}

/** Formats a date and time, or the time since `zero` if that is the start of a recording. */
export const moment = (at, zero, digits = 0) => (zero != null && at >= zero - 0.001 ? duration(Math.max(0, at - zero)) : `${date(at)} ${clock(at, digits)}`);

export function period(begin, end, zero) {
  if (zero != null) return `${duration(Math.max(0, begin - zero))} to ${duration(Math.max(0, end - zero))} of the recording`;
  const day = fullDate(end) === fullDate(begin) ? "" : `${fullDate(end)}, `;
  return `${fullDate(begin)}, ${clock(begin)} to ${day}${clock(end)}`;
}
