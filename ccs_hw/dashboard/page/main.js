// Asks for a frame, draws it, and only then asks again: a slow browser just sees fewer frames.

import { drawBand, onZoom } from "./band.js";
import { $, color } from "./dom.js";
import { drawEvidence } from "./evidence.js";
import { drawPlayer, position, rewind } from "./player.js";
import { drawStatus } from "./status.js";
import { drawSummary } from "./summary.js";
import { drawLists } from "./tables.js";
import { drawTimeline } from "./timeline.js";
import { drawWaterfall } from "./waterfall.js";

const FRAME_MS = 80;
const QUIET_MS = 150;
const RETRY_MS = 1000;
const main = document.querySelector("main");
const blank = (source) => ({ source, frame: { sources: [] }, rows: new Map() });
let view = blank(0);

async function ask() {
  const { source, frame, run } = view;
  const at_s = position();
  const query = new URLSearchParams({ source, key: frame.key ?? "" });
  if (at_s !== null) query.set("at_s", at_s);
  // A snapshot changes the state but not its seq, so after a loss everything is asked for.
  if (run && !(frame.healing && frame.link === "connected")) query.set("seq", run.seq);
  if (run?.rows_s?.length) {
    query.set("step_s", run.step_s);
    query.set("rows_from_s", run.rows_s[0]);
    query.set("rows_to_s", run.rows_s.at(-1));
  }
  try {
    const response = await fetch(`frame?${query}`, { signal: AbortSignal.timeout(60_000) });
    return response.ok ? { ...(await response.json()), replaying: at_s !== null } : null;
  } catch {
    return null;
  }
}

function take(frame) {
  if (frame.key !== view.frame.key) {
    view = { ...blank(view.source), layout: frame.layout };
    rewind();
  }
  Object.assign(view, { frame, replaying: frame.replaying });
  if (!frame.run) return;
  const { run } = frame;
  const { kind, find } = view.layout.question;
  for (const [at_s, bytes] of run.rows ?? []) {
    const text = atob(bytes);
    view.rows.set(at_s, new Uint8Array(text.length).map((_, i) => text.charCodeAt(i)));
  }
  Object.assign(view, {
    run,
    watching: kind === "watch",
    target: kind === "watch" ? "busy" : find,
    failed: new Set(run.faults.filter((fault) => fault.kind === "failed").map((fault) => fault.receiver)),
    rows: new Map(run.rows_s?.map((at_s) => [at_s, view.rows.get(at_s)])),
  });
}

function draw() {
  main.hidden = !view.run;
  if (!view.run) return;
  main.classList.toggle("watching", view.watching);
  main.style.setProperty("--target", color[view.target]);
  drawSummary(view);
  drawEvidence(view);
  if (view.watching) drawLists(view);
  const axis = drawBand(view);
  if (view.watching) drawWaterfall(view, axis);
  drawTimeline(view);
}

async function turn() {
  const asked = view;
  const frame = await ask();
  if (view !== asked) return 0; // another scanner was chosen meanwhile
  if (frame) take(frame);
  else view.frame.key = undefined; // whoever answers next may be another process
  view.offline = !frame;
  drawStatus(view);
  if (!frame) return RETRY_MS;
  drawPlayer(frame.playback);
  if (frame.run || !view.run) draw();
  return frame.run || view.replaying ? FRAME_MS : QUIET_MS;
}

onZoom(draw);
new ResizeObserver(() => requestAnimationFrame(draw)).observe(main);
$("sources").addEventListener("click", ({ target }) => {
  if (!target.value) return;
  view = blank(Number(target.value));
  rewind();
});

for (;;) {
  const began = performance.now();
  const period = await turn().catch((error) => (reportError(error), RETRY_MS));
  const spent = performance.now() - began;
  // Resting at least as long as it worked leaves the machine to the scan. A hidden tab asks nothing.
  await new Promise((wake) => setTimeout(wake, Math.max(period - spent, Math.min(spent, RETRY_MS))));
  await new Promise(requestAnimationFrame);
}
