// Shows the state of the connection, faults, lost events, and the page without a run.

import { $, el, fill, setText } from "./dom.js";
import { count, duration, moment, percent, plural, width } from "./format.js";
import { place } from "./place.js";

const MAX_FAULTS = 5;
const STALE_S = 3;
const BEHIND_S = 4;
const KEYS = "The scanner and this dashboard disagree about keys: check --server-key and --secret-key.";

/** @param {View} view */
function linkState({ status, run, layout, offline, late, replaying, isPast }) {
  if (offline) return ["Dashboard offline", "bad"];
  if (late) return ["Not updating", "bad"];
  if (status.link === "journal") return ["Journal", ""];
  if (status.link === "history") return ["History", ""];
  if (status.link === "refused") return ["Refused", "bad"];
  if (!run) return [status.link === "connected" ? "Connected" : "Waiting", ""];
  if (replaying) return ["Replay", ""];
  if (place.paused) return ["Paused", ""];
  if (run.result) return ["Finished", ""];
  if (status.link !== "connected") return ["Disconnected", "bad"];
  // A search sends nothing during a long look. A watch sends a heartbeat every second.
  const { kind, listen_s } = layout.question;
  if (status.silent_s > STALE_S + (kind === "watch" ? 0 : (listen_s ?? 0))) return ["Stale", "bad"];
  if (status.behind_s > BEHIND_S) return ["Behind", "bad"];
  return isPast ? ["Looking back", ""] : ["Live", "live"];
}

/** @param {View} view */
function* notices({ status: frame, run, layout, offline, replaying, scene }, state) {
  if (offline) yield ["bad", "The dashboard is not answering.", "This page catches up when ccs-dashboard runs again."];
  if (state === "Not updating") yield ["bad", "The dashboard is slow to answer.", "What is shown may be old."];
  if (state === "Stale") yield ["bad", `Nothing from the scanner for ${duration(Math.floor(frame.silent_s)).replace(/\.0+/, "")}.`, "This is the last that was heard."];
  if (state === "Behind") yield ["bad", "The dashboard is not keeping up with the scanner.", "What is shown is old."];
  if (frame.trouble) yield ["bad", "The history is in trouble:", frame.trouble];
  if (scene && !run && frame.link !== "history") yield ["", "No scanner is running.", "This is the history. A scan appears here when it starts."];
  if (state === "Disconnected") yield ["bad", "The scanner went away before its run ended.", "This is the last that was heard. It reconnects by itself."];
  if (state === "Refused" && run) yield ["bad", "The scanner refused the connection.", KEYS];
  const faults = run?.faults.toSorted((a, b) => Number(a.kind === "recovered") - Number(b.kind === "recovered")) ?? [];
  for (const { receiver, kind, message, at_s } of faults.slice(0, MAX_FAULTS)) {
    const who = `Receiver ${receiver + 1} (${layout.receivers[receiver]})`;
    yield [kind === "recovered" ? "" : "bad", `${who} ${kind} at ${layout.recording || layout.backend === "sim" ? duration(at_s) : moment(frame.zero + at_s)}.`, message];
  }
  if (faults.length > MAX_FAULTS) yield ["", `${plural(faults.length - MAX_FAULTS, "more receiver")} reported a fault.`];
  for (const warning of run?.result?.warnings ?? []) yield ["", "Warning:", warning];
  if (frame.lost) {
    const waiting = frame.link === "connected" && !run.result ? "Asking the scanner for a snapshot." : "Details may be missing.";
    yield ["", `${plural(frame.lost, "event")} lost.`, frame.needs_snapshot ? waiting : "Healed from a snapshot."];
  }
  if (frame.skipped) yield ["", `${plural(frame.skipped, "message")} skipped.`, `The last: ${frame.why_skipped}`];
  if (layout?.group > 1) yield ["", `Each bar stands for ${count(layout.group)} channels.`, "It shows the loudest, and any that was found."];
  const { loaded = 1, runs } = frame.playback ?? {};
  if (loaded < 1) yield ["", "Reading the journal.", `${percent(loaded)} so far.`];
  else if (frame.link === "journal" && !replaying && !run.result) yield ["", "The journal ends before the run did.", "It is shown up to its last whole line."];
  if (runs > 1) yield ["", `The journal holds ${count(runs)} runs.`, "They play one after another."];
}

/**
 * Describes the radios and their settings, or the recording.
 * @param {Layout} layout
 */
function equipment({ backend, policy, receivers, radios, recording, duration_s, sweeps, windows }) {
  const distinct = (field, format) => [...new Set(radios.map((radio) => radio[field]))].filter((v) => v != null).map(format).join(", ");
  const names = receivers.slice(0, 3).join(", ") + (receivers.length > 3 ? ", …" : "");
  return [
    recording ?? (backend === "sim" ? plural(receivers.length, "simulated receiver") : `${receivers.length} × ${backend} (${names})`),
    sweeps ? plural(sweeps, "sweep") : duration_s && duration(duration_s),
    distinct("sample_rate_hz", (hz) => width(hz).replace("Hz", "S/s")),
    distinct("gain_db", (db) => `gain ${db} dB`),
    policy,
    plural(windows, "window"),
  ].filter(Boolean);
}

/** @param {View} view */
export function drawStatus(view) {
  const { status: frame, run, scene, source } = view;
  const [state, tone] = linkState(view);
  view.isLive = state === "Live" || state === "Paused";
  const name = frame.sources[source]?.name ?? "";
  setText("link", state);
  $("link").className = `pill ${tone}`;
  document.querySelector("main").classList.toggle("stale", tone === "bad" && !view.isPast);
  $("simulated").hidden = !(scene?.layout.simulated || (view.time && view.waterfall?.simulated));
  setText("simulated", scene?.layout.simulated ? "Simulated" : "Partly simulated");
  const setup = scene ? equipment(scene.layout) : [];
  if (scene?.run?.joined_s) setup.push(`joined at ${duration(run.joined_s)}`);
  setText("setup", (frame.sources.length === 1 && scene ? [...setup, name] : setup).join(" · "));
  fill("notices", [...notices(view, state)].map(([kind, title, text]) => el("p", `notice ${kind}`, el("b", "", title), " ", text)));

  const tabs = frame.sources.map(({ name, link, faults, silent_s }, index) => {
    const stale = link === "connected" && silent_s > STALE_S;
    const tab = el("button", "", `${faults || stale ? "⚠" : link === "connected" ? "●" : "○"} ${name.replace("tcp://", "")}`);
    tab.value = String(index);
    tab.title = faults ? plural(faults, "fault") : stale ? "stale" : link;
    tab.ariaCurrent = String(index === source);
    return tab;
  });
  fill("sources", tabs.length > 1 ? tabs : []);
  $("sources").hidden = tabs.length < 2;

  $("empty").hidden = Boolean(run || frame.past || view.offline || !frame.link);
  if ($("empty").hidden) return;
  const [title, hint] = {
    Connected: ["Connected, and waiting for the run", `The scanner at ${name} has not begun yet.`],
    Refused: ["The scanner refused the connection", KEYS],
  }[state] ?? ["Waiting for a scanner", `Nothing is publishing at ${name}. Start a scan, and it appears here.`];
  setText("empty-title", title);
  setText("empty-hint", hint);
  const local = name.startsWith("tcp://127.") || name.startsWith("ipc://");
  const publish = name === "tcp://127.0.0.1:5556" ? "" : ` --publish ${name}`;
  setText("empty-command", state === "Waiting" && local ? `ccs-scan --watch${publish}` : "");
  document.title = `${title} · ccs-hw`;
}
