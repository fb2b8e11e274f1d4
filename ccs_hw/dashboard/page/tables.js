// The lists of signals, transmissions and the rest. The server sorts, searches and pages them.

import { $, el, fill, mark, setText, targetOf } from "./dom.js";
import { centre, count, decibels, duration, frequency, level, moment, percent, width } from "./format.js";
import { pick } from "./gestures.js";
import { move, place } from "./place.js";
import { fileLinks } from "./sound.js";

const badge = (text) => el("em", text, text);
const maybe = (format) => (value, ...rest) => (value == null ? "" : format(value, ...rest));
const length = (s, row) => `${row.whole === 0 ? "≥ " : ""}${duration(s)}`;
const when = (digits) => maybe((at, _, { zero }) => moment(at, zero, digits));
/**
 * Each field's heading, cell contents and CSS classes. A `wide` column is omitted on a phone.
 * @type {Record<string, [string, (value: any, row: Row, view: View) => unknown, string?]>}
 */
const COLUMNS = {
  center_hz: ["Frequency", (hz, row, view) => [
    row.verdict || row.on_air ? mark(row.verdict ?? "busy") : null,
    frequency(row.verdict ? hz : centre(row)),
    row.new ? badge("new") : null,
    row.simulated && !view.scene.layout.simulated ? badge("simulated") : null,
  ]],
  name: ["Name", (name) => name ?? "", "name"],
  width_hz: ["Width", width, "number wide"],
  snr_db: ["SNR", maybe(decibels), "number"],
  level_dbfs: ["Level", (_, row) => level(row), "number"],
  low_hz: ["From", (hz) => [mark("idle"), frequency(hz)]],
  high_hz: ["To", frequency],
  files: ["Files", (files, row) => [fileLinks(files), row.complete ? null : badge(row.lost_s ? "gaps" : "part")].flat(), "files"],
  transmissions: ["Times", maybe(count), "number wide"],
  total_s: ["On air", maybe(length), "number wide"],
  period_s: ["Period", maybe(duration), "number wide"],
  last: ["Last busy", (at, row, view) => (view.isLive && (row.on_air || row.verdict === "busy") ? "now" : when(0)(at, row, view))],
  start: ["Start", when(1)],
  duration_s: ["Length", length, "number"],
  verdict: ["Verdict", (verdict, { reason }) => (reason ? `${verdict}: ${reason}` : verdict)],
  occupancy: ["Busy", maybe(percent), "number wide"],
};
const FIELDS = {
  signals: (timed) => ["center_hz", "name", "width_hz", "snr_db", "level_dbfs", "transmissions", "period_s", ...(timed ? ["total_s", "last"] : [])],
  transmissions: () => ["start", "center_hz", "name", "duration_s", "width_hz", "snr_db", "level_dbfs"],
  saved: () => ["start", "center_hz", "name", "duration_s", "snr_db", "files"],
  free: () => ["low_hz", "high_hz", "width_hz"],
  channels: (timed) => ["center_hz", "name", "verdict", "snr_db", "level_dbfs", ...(timed ? ["occupancy", "last"] : [])],
};
let offset = 0;
let asked;
/** @type {{ rows: Row[], page: number, sort: string, down: boolean }} */
let listed;

/**
 * Returns the available tabs. The first is the default.
 * @param {View} view
 */
const tabs = ({ isPast, watching, target, frame, layout }) => [
  !isPast && target === "idle" && "free",
  "signals",
  (isPast || watching || layout.waterfall) && "transmissions",
  frame.has_saved && "saved",
  !isPast && "channels",
].filter(Boolean);
const isStored = (kind) => kind === "transmissions" || kind === "saved";

/**
 * Returns the query for the chosen list.
 * @param {View} view
 * @returns {ListQuery}
 */
export function listQuery(view) {
  const { isPast, time, watching } = view;
  const kind = tabs(view).includes(place.tab) ? place.tab : tabs(view)[0];
  const isSorted = FIELDS[kind](true).includes(place.sort);
  const query = {
    kind,
    past: isPast,
    search: place.search ?? "",
    sort: isSorted ? place.sort : kind === "free" ? "width_hz" : FIELDS[kind]()[0],
    down: isSorted ? Boolean(place.down) : isStored(kind) || kind === "free",
  };
  if (JSON.stringify(query) !== asked) [offset, asked] = [0, JSON.stringify(query)];
  const timed = time && (isPast || (watching && kind === "signals"));
  return { ...query, offset, ...(timed && { begin: time.begin, end: time.end }) };
}

/** @param {View} view @param {ListQuery} query @param {ListPage} list */
export function drawList(view, query, { total, page, rows }, address) {
  const { kind, sort, down } = query;
  if (offset && offset >= total) offset = 0;
  listed = { rows, page, sort, down };
  const named = view.scene.layout.names.some(Boolean) || rows.some((row) => row.name) || sort === "name";
  const isBlank = (field) => sort !== field && rows.every((row) => row[field] == null);
  const absent = { name: !named, level_dbfs: !rows.some(level) && sort !== "level_dbfs", transmissions: isBlank("transmissions"), period_s: isBlank("period_s") };
  const fields = FIELDS[kind](view.watching || view.isPast).filter((field) => !absent[field]);
  for (const tab of $("tabs").querySelectorAll("button")) {
    tab.hidden = !tabs(view).includes(tab.value);
    tab.ariaCurrent = String(tab.value === kind);
  }
  fill("headings", fields.map((field) => {
    const heading = el("th", COLUMNS[field][2], Object.assign(el("button", "", COLUMNS[field][0]), { value: field }));
    if (field === sort) heading.ariaSort = down ? "descending" : "ascending";
    return heading;
  }));
  const lines = rows.map((row) => {
    const cells = fields.map((field) => el("td", COLUMNS[field][2], ...[COLUMNS[field][1](row[field], row, view)].flat()));
    return Object.assign(el("tr", "", ...cells), { tabIndex: 0, title: row.name ?? "" });
  });
  fill("rows", lines);
  const scope = query.begin != null ? " in the time shown" : isStored(kind) ? " kept" : "";
  const range = total > page ? `${count(query.offset + 1)} to ${count(query.offset + rows.length)} of ` : "";
  setText("listed", `${range}${total ? count(total) : "None"}${scope}${query.search ? " that match" : ""}`);
  $("pages").hidden = total <= page;
  $("previous").disabled = !query.offset;
  $("next").disabled = query.offset + page >= total;
  $("download").href = address;
  if (document.activeElement !== $("search")) $("search").value = query.search;
}

function choose(event) {
  const target = targetOf(event);
  const row = listed.rows[target.closest("tr")?.sectionRowIndex];
  if (row && !target.closest("a, button")) pick(row);
}

function turnPage(by) {
  offset = Math.max(0, offset + by * listed.page);
  $("rows").closest(".scroll").scrollTop = 0;
  move({});
}

$("rows").addEventListener("pointerup", (event) => event.button || getSelection().toString() || choose(event));
$("rows").addEventListener("keydown", (event) => event.key === "Enter" && choose(event));
$("tabs").addEventListener("click", (event) => {
  const tab = targetOf(event).value;
  if (tab) move({ tab, sort: null, down: null });
});
$("search").addEventListener("input", () => move({ search: $("search").value }));
$("previous").addEventListener("click", () => turnPage(-1));
$("next").addEventListener("click", () => turnPage(1));
$("headings").addEventListener("click", (event) => {
  const sort = targetOf(event).value;
  const down = sort === listed.sort ? !listed.down : !["center_hz", "low_hz", "high_hz", "name", "verdict"].includes(sort);
  if (sort) move({ sort, down: down ? 1 : null });
});
