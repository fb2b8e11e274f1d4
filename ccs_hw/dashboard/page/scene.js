// Chooses the spectrum's data: the run's current levels, or the peaks of a past period.

import { place } from "./place.js";

/** @type {{ key: string, level_db: number[] }} */ let held;
/** @type {{ grid: string, db: number }} */ let zero;

/**
 * Adds the server's rows to those that the page has, and drops those outside the period.
 * @param {Waterfall} before
 * @param {WaterfallAnswer} answer
 * @returns {Waterfall}
 */
export function mergeRows(before, { key, grid, layout, step_s, scale, simulated, rows }, begin, end) {
  const kept = [...(before?.key === key ? before.rows : [])].filter(([slot]) => (slot + 1) * step_s >= begin && slot * step_s <= end);
  /** @type {[number, Uint8Array][]} */
  const fresh = rows.map(([slot, base64]) => {
    const text = atob(base64);
    const row = new Uint8Array(text.length);
    for (let i = 0; i < row.length; i++) row[i] = text.charCodeAt(i);
    return [slot, row];
  });
  return {
    key, grid, step_s, simulated, begin, end,
    layout: layout ?? (before?.grid === grid ? before.layout : undefined),
    rows: new Map([...kept, ...fresh]),
    toDb: (step) => scale[0] + step / scale[1],
  };
}

/**
 * Returns each column's maximum level in the rows, or null where it was not measured.
 * @param {Waterfall} waterfall
 */
function peaks(waterfall, count) {
  if (!waterfall.peaks) {
    const steps = new Uint8Array(count);
    for (const row of waterfall.rows.values()) for (let i = 0; i < count; i++) if (row[i] > steps[i]) steps[i] = row[i];
    waterfall.peaks = Array.from(steps, (step) => (step ? waterfall.toDb(step) : null));
  }
  return waterfall.peaks;
}

/**
 * Updates the peak hold. The waterfall supplies bursts that fell between two frames.
 * @param {View} view
 */
function hold({ frame, run, waterfall }) {
  if (!place.peak || held?.key !== frame.key) held = place.peak ? { key: frame.key, level_db: run.level_db.map(() => null) } : null;
  if (!held) return null;
  for (const levels of [run.level_db, waterfall?.grid === frame.key ? peaks(waterfall, run.level_db.length) : []]) {
    levels.forEach((db, i) => db !== null && !(held.level_db[i] !== null && held.level_db[i] >= db) && (held.level_db[i] = db));
  }
  return held.level_db;
}

/**
 * Converts levels to dBFS or dBm, relative to `zero_db`, a steady round figure below the noise floor.
 * @param {Scene} scene
 * @returns {Scene}
 */
function absolute(scene) {
  const { floor_db, unit } = scene.run;
  if (!place.absolute || !unit) return scene;
  const lowest = floor_db.reduce((min, db) => Math.min(min, db ?? Infinity), Infinity);
  if (zero?.grid !== scene.grid || !(Math.abs(lowest - zero.db - 5) < 8)) zero = { grid: scene.grid, db: 10 * Math.floor(lowest / 10) };
  const lifted = (levels) => levels?.map((db, i) => (db === null || floor_db[i] === null ? null : db + floor_db[i] - zero.db));
  return { ...scene, level_db: lifted(scene.level_db), peak_db: lifted(scene.peak_db), zero_db: zero.db, unit };
}

/** @param {View} view @returns {Scene} */
export function makeScene(view) {
  const { isPast, waterfall, run, layout, frame, pastSignals } = view;
  if (!isPast) return run && absolute({ grid: frame.key, layout, level_db: run.level_db, peak_db: hold(view), run, signals: run.signals });
  // Until the period's rows arrive, the previous ones keep a drag smooth.
  const shown = waterfall?.layout ?? (waterfall?.grid === frame.key ? layout : null);
  return shown && { grid: waterfall.grid, layout: shown, level_db: peaks(waterfall, shown.low_hz.length), signals: pastSignals?.rows ?? [] };
}
