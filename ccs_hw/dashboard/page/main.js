// Requests a frame, draws it, and only then requests another, so a slow browser just shows fewer frames.
// The waterfall and the list are polled in the same way, each at its own interval.

import { drawBand } from "./band.js";
import { drawControls } from "./controls.js";
import { $, color, targetOf } from "./dom.js";
import { drawEvidence } from "./evidence.js";
import { setGestureView } from "./gestures.js";
import { move, onMove, place } from "./place.js";
import { drawPlayer, position, rewind } from "./player.js";
import { makeScene, mergeRows } from "./scene.js";
import { drawStatus } from "./status.js";
import { drawSummary } from "./summary.js";
import { drawList, listQuery } from "./tables.js";
import { timeRange } from "./time.js";
import { drawTimeline } from "./timeline.js";
import { drawWaterfall } from "./waterfall.js";

const FRAME_MS = 80;
const QUIET_MS = 150;
const ROWS_MS = 250;
const LIST_MS = 1000;
const RETRY_MS = 1000;
const LATE_MS = 3500;
const main = document.querySelector("main");
/** @returns {View} */
const blank = () => ({ source: place.source ?? 0, frame: { sources: [] }, status: { sources: [] } });
let view = blank();
let at_s = null;
let answeredAt = performance.now();

function address(route, query) {
  const given = Object.entries({ source: view.source, at_s, ...query }).filter(([, value]) => value != null);
  return `${route}?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`;
}

/** Fetches JSON. Returns null on failure, and undefined if the user chose another source meanwhile. */
async function ask(route, query) {
  const asked = view;
  const answer = await fetch(address(route, query), { signal: AbortSignal.timeout(60_000) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  return view === asked ? answer : undefined;
}

/** @param {Frame} frame */
function applyFrame(frame) {
  if (frame.key !== view.frame.key && frame.link !== "journal") rewind();
  if (frame.layout || !frame.key) Object.assign(view, { layout: frame.layout, run: undefined });
  Object.assign(view, { frame, replaying: at_s !== null });
  if (!frame.run) return;
  const { run } = frame;
  const { kind, find } = view.layout.question;
  Object.assign(view, {
    run,
    watching: kind === "watch",
    target: find,
    failed: new Set(run.faults.filter((fault) => fault.kind === "failed").map((fault) => fault.receiver)),
  });
}

function draw() {
  view.time = timeRange(view);
  view.isPast = Boolean(view.time) && (!view.run || (place.end !== null && !place.paused));
  view.scene = makeScene(view);
  drawStatus(view);
  if (!view.scene) return void (main.hidden ||= !view.run && !view.time);
  main.hidden = false;
  main.classList.toggle("watching", Boolean(view.watching) || view.isPast);
  main.classList.toggle("timed", Boolean(view.time));
  main.classList.toggle("past", view.isPast);
  main.style.setProperty("--target", color[view.target ?? "busy"]);
  view.zero = view.scene.layout.recording ? view.scene.layout.began : null;
  drawSummary(view);
  drawControls(view);
  drawBand(view);
  setGestureView(view);
  if (view.time) drawWaterfall(view);
  if (view.isPast) return;
  if (!view.watching) drawEvidence(view);
  drawTimeline(view);
}

async function nextFrame() {
  const { frame, run } = view;
  at_s = position();
  // A snapshot changes the state but not its seq, so request everything after a loss.
  const isRecovering = frame.needs_snapshot && frame.link === "connected";
  /** @type {Frame} */
  const next = await ask("frame", { key: view.offline ? "" : frame.key, seq: isRecovering ? null : run?.seq });
  if (next === undefined) return 0;
  answeredAt = performance.now();
  Object.assign(view, { offline: !next, late: false, status: next ?? view.status });
  if (next && !place.paused) {
    applyFrame(next);
    drawPlayer(next.playback);
  }
  const time = timeRange(view);
  const wasLive = view.isLive;
  drawStatus(view);
  if (wasLive !== view.isLive || (next && !place.paused && (next.run || time?.end !== view.time?.end || !view.run))) draw();
  return !next ? RETRY_MS : next.run || view.replaying ? FRAME_MS : QUIET_MS;
}

async function nextRows() {
  const { time, waterfall, isPast, frame } = view;
  if (!time || view.offline) return QUIET_MS;
  const { begin, end } = time;
  const loading = frame.playback?.loaded < 1;
  const request = `${begin} ${end} ${isPast} ${frame.key} ${frame.past?.map((at) => Math.min(at, end + 10))}`;
  const repeats = request === waterfall?.request ? waterfall.repeats + 1 : 0;
  if (repeats > 3) return QUIET_MS; // by now the last rows have been stored
  // A look is reported when it ends, so the last rows may still change.
  const lag_s = 3 + (view.layout?.question.listen_s ?? 0);
  const since = begin >= waterfall?.begin ? waterfall.completeTo - lag_s : begin;
  /** @type {WaterfallAnswer} */
  const answer = await ask("waterfall", { begin, end, past: isPast, key: waterfall?.key, since });
  if (!answer?.key) return ROWS_MS;
  const completeTo = loading ? begin : Math.min(end, frame.past?.[1] ?? begin);
  view.waterfall = { ...mergeRows(waterfall, answer, begin, end), request, repeats, completeTo };
  draw();
  return ROWS_MS;
}

async function nextList() {
  if (!view.scene || view.offline) return QUIET_MS;
  const query = listQuery(view);
  const text = JSON.stringify(query);
  const isStatic = place.paused || (view.isPast && view.time.end < view.time.now - 10 && !(view.frame.playback?.loaded < 1));
  if (isStatic && text === view.listed) return LIST_MS;
  const { begin, end } = view.time ?? {};
  const [list, pastSignals] = await Promise.all([
    ask("list", query),
    view.isPast ? ask("list", { begin, end, past: true, sort: "snr_db", down: true }) : null,
  ]);
  if (!list || !view.scene) return QUIET_MS;
  Object.assign(view, { listed: text, pastSignals });
  drawList(view, query, list, address("list.csv", { ...query, offset: null }));
  if (pastSignals) draw();
  return LIST_MS;
}

/** Repeats a step for ever. The step returns the interval, which any user action cuts short. */
async function repeat(step) {
  let wake, moved;
  onMove(() => ((moved = true), wake?.()));
  const rest = (ms) => new Promise((done) => setTimeout(done, ms));
  for (;;) {
    const began = performance.now();
    moved = false;
    const period = await step().catch((error) => (reportError(error), RETRY_MS));
    const spent = performance.now() - began;
    // Pausing for as long as the step took leaves CPU time for the scan. A hidden tab makes no requests.
    await rest(Math.min(spent, RETRY_MS));
    if (!moved) await Promise.race([rest(period - 2 * spent), new Promise((done) => (wake = done))]);
    await new Promise(requestAnimationFrame);
  }
}

onMove(() => {
  if ((place.source ?? 0) !== view.source) {
    view = blank();
    rewind();
  }
  draw();
});
new ResizeObserver(() => requestAnimationFrame(draw)).observe(main);
$("sources").addEventListener("click", (event) => {
  const { value } = targetOf(event);
  const cleared = { low: null, high: null, end: null, span: null, marker: null, paused: false };
  if (value) move({ source: Number(value) || null, ...cleared }, true);
});
// A hung server causes no error, so detect it by the time since its last answer.
setInterval(() => {
  view.late = !document.hidden && performance.now() - answeredAt > LATE_MS;
  if (view.late) drawStatus(view);
}, 500);
[nextFrame, nextRows, nextList].forEach(repeat);
