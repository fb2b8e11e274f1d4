// Summarises the run: its question, its progress and its answer.

import { $, el, fill, mark, setText, targetOf } from "./dom.js";
import { centre, count, duration, frequency, level, mhz, percent, period, plural, short, width } from "./format.js";
import { pick } from "./gestures.js";
import { move } from "./place.js";

const MAX_CHIPS = 6;
/** @type {Row[]} */
let chosen = [];

/** As in "3 signals, 1 of them new". */
function signals(total, fresh, baseline) {
  if (!total) return "no signal";
  return plural(total, "signal") + (baseline || fresh ? `, ${fresh ? count(fresh) : "none"} new` : "");
}

/**
 * As in "12 MHz free, in 3 ranges".
 * @param {Run} run
 */
const freeRanges = ({ free_hz, free_count }) => (free_count ? `${width(free_hz)} free, in ${plural(free_count, "range")}` : "nothing free");

const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** @param {View} view */
function progress({ run, layout, target }) {
  const { kind, count: wanted } = layout.question;
  const sought = {
    auto: `every ${target} one`,
    targets: wanted === 1 ? `the ${target} one` : `the ${wanted} ${target} ones`,
    first: wanted === 1 ? `any ${target} one` : `any ${wanted} ${target} ones`,
  }[kind];
  const confirming = run.phases.at(-1)?.[1] === "exploitation";
  return [
    `Searching ${plural(layout.channels, "channel")} for ${sought}`,
    confirming
      ? "Confirming: receivers stay with the leaders until the evidence is enough."
      : "Receivers stay where the evidence is promising, and move on where it is not.",
  ];
}

/** @param {View} view */
function answer({ run, layout, target }) {
  const { status, error_bound, matches_truth } = run.result;
  const channels = run.found_count ? plural(run.found_count, `${target} channel`) : `no ${target} channel`;
  const { count: wanted, baseline } = layout.question;
  const found = target === "busy" ? signals(run.signal_count, run.new_count, baseline) : wanted ? channels : freeRanges(run);
  const picks = run.picked?.length ? ` To use together: ${run.picked.map(mhz).join(", ")} MHz.` : "";
  const against = baseline ? ` The baseline is ${baseline}.` : "";
  const odds = error_bound > 0 ? `at most 1 in ${count(Math.floor(1 / error_bound + 1e-6))}` : "not stated";
  const truth = matches_truth === null ? "" : ` It ${matches_truth ? "agrees with" : "differs from"} what the simulation planted.`;
  const sure = `The chance of any mistake in this answer is ${odds}.${truth}${against}${picks}`;
  const open = `It had found ${found}, with ${plural(run.counts.unknown, "channel")} still unknown.`;
  return {
    decided: [`Found ${found}`, sure],
    fewer: [`Found ${channels}, not the ${wanted} asked for`, sure],
    undecided: ["The scan ended without a full answer", open],
    failed: ["The scan failed", open],
  }[status];
}

/** @param {View} view */
function watch({ run, layout, target, isLive, replaying }) {
  const { revisit_s, baseline } = layout.question;
  const idle = target === "idle";
  const found = idle ? freeRanges(run) : signals(run.signal_count, run.new_count, baseline);
  const against = (idle ? " Free means never heard busy." : "") + (baseline ? ` The baseline is ${baseline}.` : "");
  if (run.result) {
    const verb = run.result.status === "failed" ? "failed" : "ended";
    return [`The watch ${verb} with ${found}`, `It watched ${plural(layout.channels, "channel")} for ${duration(run.at_s)}.${against}`];
  }
  const promise = revisit_s ? ` Each is due to be heard at least every ${duration(revisit_s)}.` : "";
  const story = `Watching ${plural(layout.channels, "channel")}.${promise}${against}`;
  if (run.counts.unknown === layout.channels) return ["No channel has a verdict yet", story];
  return [isLive || replaying ? `${idle ? "So far" : "On the air"}: ${found}` : `When last heard: ${found}`, story];
}

/** @param {View} view */
function past({ pastSignals, time, zero, waterfall }) {
  const when = `${period(time.begin, time.end, zero)}.`;
  if (!pastSignals) return ["Looking back", when];
  if (!pastSignals.total && !waterfall.rows.size) return ["Nothing was listening then", when];
  return [`${capital(signals(pastSignals.total, pastSignals.rows.filter((row) => row.new).length))} in this time`, when];
}

/** @param {View} view */
function drawChips({ scene, target, isPast, pastSignals }) {
  const { run } = scene;
  const idle = !isPast && target === "idle";
  const byRange = idle && !scene.layout.question.count && !scene.layout.names.some(Boolean);
  const total = isPast ? (pastSignals?.total ?? 0) : byRange ? run.free_count : idle ? run.found_count : run.signal_count;
  chosen = (byRange ? run.free : idle ? run.found : scene.signals).slice(0, MAX_CHIPS).sort((a, b) => Number(!a.new) - Number(!b.new) || a.center_hz - b.center_hz);
  const chips = chosen.map((one) =>
    el("li", one.new ? "new" : "", el("button", "",
      mark(idle ? "idle" : "busy"),
      one.new ? el("em", "new", "new") : null,
      el("b", "", byRange ? `${mhz(one.low_hz)} to ${frequency(one.high_hz)}` : frequency(idle ? one.center_hz : centre(one))),
      one.name && el("span", "", one.name),
      idle && !byRange ? null : el("span", "", [width(one.width_hz), one.snr_db == null ? "" : `${Math.round(one.snr_db)} dB`, level(one)].filter(Boolean).join(", ")),
    )),
  );
  if (total > MAX_CHIPS) chips.push(el("li", "", el("button", "", `and ${count(total - MAX_CHIPS)} more`)));
  fill("found", chips);
}

/** @param {View} view */
export function drawSummary(view) {
  const { run, layout, target, watching, isPast } = view;
  const [headline, story] = (isPast ? past : watching ? watch : run.result ? answer : progress)(view);
  setText("headline", headline);
  setText("story", story);
  document.title = `${$("simulated").hidden ? "" : "Simulated · "}${headline} · ccs-hw`;
  drawChips(view);
  if (isPast) return;
  setText("time-label", layout.recording ? "Recording" : layout.backend === "sim" ? "Sim time" : "Time");
  setText("time", duration(run.at_s));
  setText("retunes", short(run.retunes));
  setText("looks", short(run.looks));
  $("heard-box").hidden = run.heard_share == null;
  setText("heard", percent(run.heard_share ?? 0));
  setText("settled", `${Math.floor(100 * (1 - run.counts.unknown / layout.channels) + 1e-9)}%`);
  for (const [verdict, n] of Object.entries(run.counts)) setText(`count-${verdict}`, count(n));
  setText("on-target", `where a channel is ${target}`);
  fill("reasons", run.reasons.map(([word, n, sentence]) =>
    el("li", "", Object.assign(el("button", "", `${count(n)} unknown: ${word}`), { value: word }), sentence && ` ${sentence}`),
  ));
}

/** @param {Place} changes */
function showList(changes) {
  move(changes);
  $("list-card").scrollIntoView({ block: "nearest" });
}

$("found").addEventListener("pointerup", (event) => event.button || choose(event));
$("found").addEventListener("click", (event) => event.detail || choose(event)); // from the keyboard
$("reasons").addEventListener("click", (event) => {
  const { value } = targetOf(event);
  if (value) showList({ tab: "channels", search: value });
});

/** Handles a pointer release, since a chip that is redrawn after the press gets no click event. */
function choose(event) {
  const at = [...$("found").children].indexOf(targetOf(event).closest("li"));
  if (chosen[at]) pick({ width_hz: 0, ...chosen[at] });
  else if (at >= 0) showList({ tab: null, search: null });
}
