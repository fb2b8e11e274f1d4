// Asks for a frame, draws it, and only then asks again: a slow browser just sees fewer frames.
// The waterfall and the list are asked for in the same way, each at its own pace.

import { drawBand } from "./band.js";
import { drawControls } from "./controls.js";
import { $, color } from "./dom.js";
import { drawEvidence } from "./evidence.js";
import { steer } from "./gestures.js";
import { move, onMove, place } from "./place.js";
import { drawPlayer, position, rewind } from "./player.js";
import { makeScene, takeRows } from "./scene.js";
import { drawStatus } from "./status.js";
import { drawSummary } from "./summary.js";
import { drawList, listQuery } from "./tables.js";
import { stretch } from "./time.js";
import { drawTimeline } from "./timeline.js";
import { drawWaterfall } from "./waterfall.js";

const FRAME_MS = 80;
const QUIET_MS = 150;
const ROWS_MS = 250;
const LIST_MS = 1000;
const RETRY_MS = 1000;
const LATE_MS = 3500;
const main = document.querySelector("main");
const blank = () => ({ source: place.source ?? 0, frame: { sources: [] }, status: { sources: [] } });
let view = blank();
let at_s = null;
let answeredAt = performance.now();

function address(route, query) {
  const given = Object.entries({ source: view.source, at_s, ...query }).filter(([, value]) => value != null);
  return `${route}?${new URLSearchParams(given)}`;
}

/** Null if no answer came, and undefined if another scanner was chosen meanwhile. */
async function ask(route, query) {
  const asked = view;
  const answer = await fetch(address(route, query), { signal: AbortSignal.timeout(60_000) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  return view === asked ? answer : undefined;
}

function take(frame) {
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
  view.time = stretch(view);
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
  steer(view);
  if (view.time) drawWaterfall(view);
  if (view.isPast) return;
  if (!view.watching) drawEvidence(view);
  drawTimeline(view);
}

async function nextFrame() {
  const { frame, run } = view;
  at_s = position();
  // A snapshot changes the state but not its seq, so after a loss everything is asked for.
  const healing = frame.healing && frame.link === "connected";
  const next = await ask("frame", { key: view.offline ? "" : frame.key, seq: healing ? null : run?.seq });
  if (next === undefined) return 0;
  answeredAt = performance.now();
  Object.assign(view, { offline: !next, late: false, status: next ?? view.status });
  if (next && !place.paused) {
    take(next);
    drawPlayer(next.playback);
  }
  const time = stretch(view);
  const wasLive = view.isLive;
  drawStatus(view);
  if (wasLive !== view.isLive || (next && !place.paused && (next.run || time?.end !== view.time?.end || !view.run))) draw();
  return !next ? RETRY_MS : next.run || view.replaying ? FRAME_MS : QUIET_MS;
}

async function nextRows() {
  const { time, fall, isPast, frame } = view;
  if (!time || view.offline) return QUIET_MS;
  const { begin, end } = time;
  const loading = frame.playback?.loaded < 1;
  const news = `${begin} ${end} ${isPast} ${frame.key} ${frame.past?.map((at) => Math.min(at, end + 10))}`;
  const repeats = news === fall?.news ? fall.repeats + 1 : 0;
  if (repeats > 3) return QUIET_MS; // by now the last rows have been stored
  // A look is told of when it ends, so the last rows may still change.
  const lag_s = 3 + (view.layout?.question.listen_s ?? 0);
  const since = begin >= fall?.begin ? fall.wholeTo - lag_s : begin;
  const answer = await ask("waterfall", { begin, end, past: isPast, key: fall?.key, since });
  if (!answer?.key) return ROWS_MS;
  const wholeTo = loading ? begin : Math.min(end, frame.past?.[1] ?? begin);
  view.fall = { ...takeRows(fall, answer, begin, end), news, repeats, wholeTo };
  draw();
  return ROWS_MS;
}

async function nextList() {
  if (!view.scene || view.offline) return QUIET_MS;
  const query = listQuery(view);
  const text = JSON.stringify(query);
  const stands = place.paused || (view.isPast && view.time.end < view.time.now - 10 && !(view.frame.playback?.loaded < 1));
  if (stands && text === view.listed) return LIST_MS;
  const { begin, end } = view.time ?? {};
  const [list, heard] = await Promise.all([
    ask("list", query),
    view.isPast ? ask("list", { begin, end, past: true, sort: "snr_db", down: true }) : null,
  ]);
  if (!list || !view.scene) return QUIET_MS;
  Object.assign(view, { listed: text, heard });
  drawList(view, query, list, address("list.csv", { ...query, offset: null }));
  if (heard) draw();
  return LIST_MS;
}

/** Runs a step for ever. It returns how long to wait, which the user cuts short by any move. */
async function repeat(step) {
  let wake, moved;
  onMove(() => ((moved = true), wake?.()));
  const rest = (ms) => new Promise((done) => setTimeout(done, ms));
  for (;;) {
    const began = performance.now();
    moved = false;
    const period = await step().catch((error) => (reportError(error), RETRY_MS));
    const spent = performance.now() - began;
    // Resting at least as long as it worked leaves the machine to the scan. A hidden tab asks nothing.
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
$("sources").addEventListener("click", ({ target }) => {
  const cleared = { low: null, high: null, end: null, span: null, marker: null, paused: false };
  if (target.value) move({ source: Number(target.value) || null, ...cleared }, true);
});
// A dashboard that hangs gives no error, so the wait for it is timed.
setInterval(() => {
  view.late = !document.hidden && performance.now() - answeredAt > LATE_MS;
  if (view.late) drawStatus(view);
}, 500);
[nextFrame, nextRows, nextList].forEach(repeat);
