// Quantities as people read them.

export const count = new Intl.NumberFormat("en-US").format;
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const mhz = (hz) => String(Number((hz / 1e6).toFixed(6)));
export const frequency = (hz) => `${mhz(hz)} MHz`;
export const decibels = (db) => `${db.toFixed(1)} dB`.replace("-", "−");
export const percent = (share) => `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`;
export const short = (n) => (n < 1e6 ? count(n) : `${(n / 1e6).toFixed(n < 1e8 ? 2 : 0)} M`);

export function signed(value) {
  const size = Math.abs(value);
  const digits = size < 100 ? size.toFixed(1) : size < 1e5 ? size.toFixed(0) : size.toExponential(0);
  return (value < 0 ? "−" : "+") + digits;
}

export function duration(s) {
  if (s < 0.9995) return `${Math.round(s * 1000)} ms`;
  if (s < 59.95) return `${s.toFixed(s < 9.995 ? 2 : 1)} s`;
  const whole = Math.round(s);
  const pad = (n) => String(Math.floor(n) % 60).padStart(2, "0");
  if (whole < 3600) return `${Math.floor(whole / 60)}m ${pad(whole)}s`;
  return `${Math.floor(whole / 3600)}h ${pad(whole / 60)}m`;
}

/** Round values from low to high, no more than about `most` of them. */
export function ticks(low, high, most) {
  const rough = (high - low) / Math.max(1, most);
  if (!(rough > 0)) return [];
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(200, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(14)));
}

export const timeTick = (s, end) => (end < 1 ? `${Number((s * 1000).toFixed(3))} ms` : `${s} s`);
