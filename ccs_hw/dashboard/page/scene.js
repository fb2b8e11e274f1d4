// What the spectrum shows: the run as it stands, or the peaks of a time that is past.

import { place } from "./place.js";

let held, zero;

/** Adds the server's rows to those that the page has, and drops those that are out of sight. */
export function takeRows(before, { key, grid, layout, step_s, scale, simulated, rows }, begin, end) {
  const kept = [...(before?.key === key ? before.rows : [])].filter(([slot]) => (slot + 1) * step_s >= begin && slot * step_s <= end);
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

/** Each column's highest level in the rows, or null where it was not heard. */
function peaks(fall, count) {
  if (!fall.peaks) {
    const steps = new Uint8Array(count);
    for (const row of fall.rows.values()) for (let i = 0; i < count; i++) if (row[i] > steps[i]) steps[i] = row[i];
    fall.peaks = Array.from(steps, (step) => (step ? fall.toDb(step) : null));
  }
  return fall.peaks;
}

/** The rows hold what came and went between two frames. */
function hold({ frame, run, fall }) {
  if (!place.peak || held?.key !== frame.key) held = place.peak && { key: frame.key, level_db: run.level_db.map(() => null) };
  if (!held) return null;
  for (const levels of [run.level_db, fall?.grid === frame.key ? peaks(fall, run.level_db.length) : []]) {
    levels.forEach((db, i) => db !== null && !(held.level_db[i] !== null && held.level_db[i] >= db) && (held.level_db[i] = db));
  }
  return held.level_db;
}

/** Levels in dBFS or dBm, less `zero_db`: a round figure under the floor, which stays put. */
function absolute(scene) {
  const { floor_db, unit } = scene.run;
  if (!place.absolute || !unit) return scene;
  const lowest = floor_db.reduce((least, db) => Math.min(least, db ?? Infinity), Infinity);
  if (zero?.grid !== scene.grid || !(Math.abs(lowest - zero.db - 5) < 8)) zero = { grid: scene.grid, db: 10 * Math.floor(lowest / 10) };
  const lifted = (levels) => levels?.map((db, i) => (db === null || floor_db[i] === null ? null : db + floor_db[i] - zero.db));
  return { ...scene, level_db: lifted(scene.level_db), peak_db: lifted(scene.peak_db), zero_db: zero.db, unit };
}

export function makeScene(view) {
  const { isPast, fall, run, layout, frame, heard } = view;
  if (!isPast) return run && absolute({ grid: frame.key, layout, level_db: run.level_db, peak_db: hold(view), run, signals: run.signals });
  // Until the rows of that time come, those at hand keep a drag smooth.
  const shown = fall?.layout ?? (fall?.grid === frame.key ? layout : null);
  return shown && { grid: fall.grid, layout: shown, level_db: peaks(fall, shown.low_hz.length), signals: heard?.rows ?? [] };
}
