// Whether what is on the page can be trusted: the link, faults, losses, and the empty states.

import { $, el, fill, setText } from "./dom.js";
import { count, duration, percent, plural } from "./format.js";

const MOST_FAULTS = 5;
const KEYS = "The scanner and this dashboard disagree about keys: check --server-key and --secret-key.";

function linkState({ frame, run, offline, replaying }) {
  if (offline) return ["Dashboard offline", "bad"];
  if (frame.link === "journal") return ["Journal", ""];
  if (frame.link === "refused") return ["Refused", "bad"];
  if (!run) return [frame.link === "connected" ? "Connected" : "Waiting", ""];
  if (replaying) return ["Replay", ""];
  if (run.result) return ["Finished", ""];
  return frame.link === "connected" ? ["Live", "live"] : ["Disconnected", "bad"];
}

function* notices({ frame, run, layout, offline, replaying }, state) {
  if (offline) yield ["bad", "The dashboard is not answering.", "This page catches up when ccs-dashboard runs again."];
  if (state === "Disconnected") yield ["bad", "The scanner went away before its run ended.", "This is the last that was heard. It reconnects by itself."];
  if (state === "Refused" && run) yield ["bad", "The scanner refused the connection.", KEYS];
  const faults = run?.faults.toSorted((a, b) => (a.kind === "recovered") - (b.kind === "recovered")) ?? [];
  for (const { receiver, kind, message, at_s } of faults.slice(0, MOST_FAULTS)) {
    const who = `Receiver ${receiver + 1} (${layout.receivers[receiver]})`;
    yield [kind === "recovered" ? "" : "bad", `${who} ${kind} at ${duration(at_s)}.`, message];
  }
  if (faults.length > MOST_FAULTS) yield ["", `${plural(faults.length - MOST_FAULTS, "more receiver")} reported a fault.`];
  for (const warning of run?.result?.warnings ?? []) yield ["", "Warning:", warning];
  if (frame.lost) {
    const waiting = frame.link === "connected" && !run.result ? "Asking the scanner for a snapshot." : "Details may be missing.";
    yield ["", `${plural(frame.lost, "event")} lost.`, frame.healing ? waiting : "Healed from a snapshot."];
  }
  if (frame.skipped) yield ["", `${plural(frame.skipped, "message")} skipped.`, `The last: ${frame.why_skipped}`];
  if (layout?.group > 1) yield ["", `Each bar stands for ${count(layout.group)} channels.`, "It shows the loudest, and any that was found."];
  const { loaded = 1, more_runs } = frame.playback ?? {};
  if (loaded < 1) yield ["", "Reading the journal.", `${percent(loaded)} so far.`];
  else if (frame.link === "journal" && !replaying && !run.result) yield ["", "The journal ends before the run did.", "It is shown up to its last whole line."];
  if (more_runs) yield ["", "The file holds more than one run.", "The first is shown."];
}

export function drawStatus(view) {
  const { frame, run, layout, source } = view;
  const [state, tone] = linkState(view);
  const name = frame.sources[source]?.name ?? "";
  setText("link", state);
  $("link").className = `pill ${tone}`;
  document.querySelector("main").classList.toggle("stale", tone === "bad");
  const setup = layout ? [layout.backend, layout.policy, plural(layout.receivers.length, "receiver"), plural(layout.windows, "window")] : [];
  if (run?.joined_s) setup.push(`joined at ${duration(run.joined_s)}`);
  setText("setup", (frame.sources.length === 1 && run ? [...setup, name] : setup).join(" · "));
  fill("notices", [...notices(view, state)].map(([kind, title, text]) => el("p", `notice ${kind}`, el("b", "", title), " ", text)));

  const tabs = frame.sources.map(({ name, link, faults }, index) => {
    const tab = el("button", "", `${faults ? "⚠" : link === "connected" ? "●" : "○"} ${name.replace("tcp://", "")}`);
    tab.value = index;
    tab.title = faults ? plural(faults, "fault") : link;
    tab.ariaCurrent = index === source;
    return tab;
  });
  fill("sources", tabs.length > 1 ? tabs : []);
  $("sources").hidden = tabs.length < 2;

  $("empty").hidden = Boolean(run) || view.offline;
  if (run) return;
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
