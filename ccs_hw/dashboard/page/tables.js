// A watch's lists, and the cells that other lists share.

import { color, el, fill } from "./dom.js";
import { decibels, duration, frequency, percent } from "./format.js";

const roughly = (s) => (s >= 1 && s < 60 ? `${Math.floor(s)} s` : duration(s));

export const emptyRow = (text) => el("tr", "", el("td", "none", text));

export function mark(verdict) {
  const icon = el("i", verdict);
  icon.title = verdict;
  return icon;
}

export function channelCell({ center_hz, name }, verdict) {
  const cell = el("td", "", verdict && mark(verdict), frequency(center_hz), name && el("span", "", name));
  if (name) cell.title = name;
  return cell;
}

/** A bar that is full at 1. A two-way one starts in the middle and also goes down to −1. */
export function meterCell(share, tone, twoWay = false) {
  const level = el("div");
  const length = Math.min(1, Math.abs(share)) * (twoWay ? 50 : 100);
  level.style.width = `${length.toFixed(1)}%`;
  if (twoWay) level.style.marginLeft = `${(share < 0 ? 50 - length : 50).toFixed(1)}%`;
  level.style.background = tone;
  return el("td", "meter", el("div", twoWay ? "bar two-way" : "bar", level));
}

export function drawLists({ run }) {
  const changes = run.changes.map((change) =>
    el("tr", "",
      el("td", "when", duration(change.at_s)),
      el("td", "state", el("i", change.verdict), change.verdict),
      channelCell(change),
      el("td", "number", change.verdict === "busy" && change.snr_db != null ? decibels(change.snr_db) : ""),
    ),
  );
  fill("changes", changes.length ? changes : [emptyRow("No channel has turned busy yet.")]);
  const lastBusy = ({ verdict, last_s }) =>
    verdict === "busy" ? "now" : last_s == null ? "" : `${roughly(run.at_s - last_s)} ago`;
  const busiest = run.busiest.map((channel) =>
    el("tr", "",
      channelCell(channel, channel.verdict),
      meterCell(channel.share, color.busy),
      el("td", "number share", percent(channel.share)),
      el("td", "number when", lastBusy(channel)),
    ),
  );
  fill("occupancy", busiest.length ? busiest : [emptyRow("No channel has been busy yet.")]);
}
