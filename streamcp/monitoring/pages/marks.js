// How a change is shown. Shape gives its kind and outline its status; colour only repeats them.
import { el, icon } from "./dom.js";
import { amount, count, duration, plural, signed, stamp, withUnit } from "./format.js";

const SHAPES = {
  step: { up: "M2.5 12H8V4h5.5", down: "M2.5 4H8v8h5.5" },
  drift: { up: "M3 13 13 3M7.5 3H13v5.5", down: "M3 3l10 10M7.5 13H13V7.5" },
};
const STATUS_ICONS = {
  detected: "M8 2.5a5.5 5.5 0 1 0 .01 0M8 5.2V8l2 1.3",
  confirmed: "m3 8.5 3.3 3.3L13 4.5",
  retracted: "m4 4 8 8m0-8-8 8",
};

const direction = (change) => (change.delta < 0 ? "down" : "up");

export const kindName = (change) =>
  `${change.kind === "step" ? "Step" : "Drift"} ${direction(change)}`;

export const describe = (change) =>
  `${kindName(change)} of ${signed(change.delta)}, ${change.status}`;

export function glyph(change) {
  const label = `${kindName(change)}, ${change.status}`;
  return el(
    `span.glyph.${change.kind}.${change.status}`,
    { role: "img", "aria-label": label },
    icon(SHAPES[change.kind][direction(change)]),
  );
}

export const statusTag = (status) =>
  el(`span.status.${status}`, icon(STATUS_ICONS[status]), status);

export function levels({ before, after, delta, labels }) {
  return withUnit(`${amount(before, delta)} → ${amount(after, delta)}`, labels.unit);
}

export function legend() {
  const sample = (kind, status) => glyph({ kind, status, delta: 1 });
  const entry = (mark, text) => el("li", mark, text);
  return el(
    "div.legend",
    el(
      "ul",
      entry(el("i.key-readings"), "Readings"),
      entry(el("i.key-level"), "Fitted level"),
      entry(el("i.key-range"), "Range"),
      entry(el("i.key-alert"), "Alert raised"),
    ),
    el(
      "ul",
      entry(sample("step", "confirmed"), "Step"),
      entry(sample("drift", "confirmed"), "Drift"),
      entry(sample("step", "detected"), "Detected"),
      entry(sample("step", "retracted"), "Retracted"),
    ),
  );
}

const cell = (heading, main, detail) =>
  el("td", { "data-heading": heading }, el("span.main", main), detail && el("small", detail));

function changeCells(change) {
  const [first, last] = change.index_range;
  const wait = change.time && Date.parse(change.detected_time) - Date.parse(change.time);
  const reading = `reading ${count(change.index)}`;
  return [
    el("td", { "data-heading": "Status" }, statusTag(change.status), el("small", change.severity)),
    change.time ? cell("When (UTC)", stamp(change.time), reading) : cell("When", reading),
    cell(
      "Range",
      plural(last - first + 1, "reading"),
      first < last && `${count(first)}–${count(last)}`,
    ),
    cell(
      "Before → after",
      levels(change),
      `${signed(change.delta)}, score ${amount(change.score, 10)}`,
    ),
    cell(
      "Delay",
      plural(change.detected_index - change.index, "reading"),
      wait > 0 && duration(wait),
    ),
  ];
}

/** A row per change: of one stream, whose plot shows those that are `plotted`, or else of many. */
export function changeTable(changes, { onpick, picked, plotted }) {
  const when = changes.some((change) => change.time) ? "When (UTC)" : "When";
  const headings = ["Change", "Status", when, "Range", "Before → after", "Delay"];
  const row = (change) => {
    const title = plotted
      ? [kindName(change), !plotted(change) && el("small", "before this window")]
      : [el("bdi", change.stream), el("small", kindName(change))];
    const pressed = plotted && change.id === picked;
    const button = el("button.pick", { "aria-pressed": pressed }, glyph(change), el("span", title));
    return el(
      `tr.${change.status}`,
      { "data-key": change.id, onclick: () => onpick(change) },
      el("th", { scope: "row" }, button),
      changeCells(change),
    );
  };
  return el(
    "table.changes",
    el(
      "thead",
      el(
        "tr",
        headings.map((heading) => el("th", { scope: "col" }, heading)),
      ),
    ),
    el("tbody", changes.map(row)),
  );
}

/** The button under a list that shows `shown` of `total` entries; nothing once it shows all. */
export function moreButton(shown, total, onclick) {
  return (
    shown < total && el("button.more", { onclick }, `Show more (${count(total - shown)} left)`)
  );
}
