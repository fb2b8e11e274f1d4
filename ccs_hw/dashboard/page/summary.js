// The run in words and figures: what is being asked, how far it has come, and the answer.

import { el, fill, setText } from "./dom.js";
import { count, decibels, duration, frequency, plural, short } from "./format.js";
import { mark } from "./tables.js";

const CHIPS = 6;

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

function answer({ run, layout, target }) {
  const { status, error_bound, matches_truth } = run.result;
  const found = run.found_count ? plural(run.found_count, `${target} channel`) : `no ${target} channel`;
  const odds = error_bound > 0 ? `at most 1 in ${count(Math.floor(1 / error_bound + 1e-6))}` : "not stated";
  const truth = matches_truth === null ? "" : ` It ${matches_truth ? "agrees with" : "differs from"} what the simulation planted.`;
  const sure = `The chance of any mistake in this answer is ${odds}.${truth}`;
  const open = `It had found ${found}, with ${plural(run.counts.unknown, "channel")} still unknown.`;
  return {
    decided: [`Found ${found}`, sure],
    fewer: [`Found ${found}, not the ${layout.question.count} asked for`, sure],
    undecided: ["The scan ended without a full answer", open],
    failed: ["The scan failed", open],
  }[status];
}

function watch({ run, layout }) {
  const busy = `${count(run.counts.busy)} of ${plural(layout.channels, "channel")}`;
  if (run.result) {
    const verb = run.result.status === "failed" ? "failed" : "ended";
    return [`The watch ${verb} with ${busy} busy`, `It ran for ${duration(run.at_s)}.`];
  }
  const { revisit_s } = layout.question;
  const promise = revisit_s ? ` Each is due to be heard at least every ${duration(revisit_s)}.` : "";
  return [`${busy} ${run.counts.busy === 1 ? "is" : "are"} busy`, `Watching for channels that turn busy or idle.${promise}`];
}

export function drawSummary(view) {
  const { run, layout, target, watching } = view;
  const [headline, story] = (watching ? watch : run.result ? answer : progress)(view);
  setText("headline", headline);
  setText("story", story);
  document.title = `${headline} · ccs-hw`;
  setText("time-label", { sim: "Sim time", replay: "Recording" }[layout.backend] ?? "Time");
  setText("time", duration(run.at_s));
  setText("retunes", short(run.retunes));
  setText("looks", short(run.looks));
  setText("settled", `${Math.floor(100 * (1 - run.counts.unknown / layout.channels) + 1e-9)}%`);
  for (const [verdict, n] of Object.entries(run.counts)) setText(`count-${verdict}`, count(n));
  setText("on-target", `where a channel is ${target}`);

  const chips = (watching ? [] : run.found).slice(0, CHIPS).map(({ center_hz, name, snr_db }) =>
    el("li", "",
      mark(target),
      el("b", "", frequency(center_hz)),
      name && el("span", "", name),
      target === "busy" && snr_db != null ? el("span", "", `SNR ${decibels(snr_db)}`) : null,
    ),
  );
  if (chips.length && run.found_count > CHIPS) chips.push(el("li", "", `and ${count(run.found_count - CHIPS)} more`));
  fill("found", chips);
}
