// How a change is shown. Shape gives its kind and outline its status; colour only repeats them.
import { el, icon } from "./dom.js";
import { amount, count, duration, plural, signed, stamp, withUnit } from "./format.js";
import { severityTag } from "./problems.js";

const SHAPES = {
  step: { up: "M2.5 12H8V4h5.5", down: "M2.5 4H8v8h5.5" },
  drift: { up: "M3 13 13 3M7.5 3H13v5.5", down: "M3 3l10 10M7.5 13H13V7.5" },
  noise: { up: "M1.5 8h3l1.5-4 2 8 2-9 2 9 1.5-4h1", down: "M1.5 8h1L4 4l2 9 2-9 2 8 1.5-4h3" },
  stuck: { up: "M1.5 9 3 5l2 6 1.5-3h8" },
  silence: { up: "M1.5 9 3 5l2 6 1.5-3M10.5 8h.01M14 8h.01" },
};
const KIND_NAMES = {
  step: { up: "Step up", down: "Step down" },
  drift: { up: "Drift up", down: "Drift down" },
  noise: { up: "Noise up", down: "Noise down" },
  stuck: { up: "Stuck" },
  silence: { up: "Silence" },
};
export const MEANINGS = {
  Range: "the readings at which the change may have begun; its start is no more certain than that",
  Score:
    "its size in standard errors, which is how sure it is: a small step on a quiet or long stretch can score high",
  Delay: "from its start to the alert",
};
const STATUS_ICONS = {
  detected: "M8 2.5a5.5 5.5 0 1 0 .01 0M8 5.2V8l2 1.3",
  confirmed: "M8 2.5a5.5 5.5 0 1 0 .01 0M8 7a1 1 0 1 0 .01 0",
  retracted: "m4 4 8 8m0-8-8 8",
};

/** A kind without a direction has only `up`. */
const byKind = (table, { kind, delta }) => (delta < 0 && table[kind].down) || table[kind].up;

export const isOfLevel = ({ kind }) => kind === "step" || kind === "drift";

export const kindName = (change) => byKind(KIND_NAMES, change);

export const remark = ({ routine, continues }) =>
  [routine && "routine", continues && "goes further"].filter(Boolean).join(", ");

export const describe = (change) =>
  [kindName(change), levels(change), change.status, remark(change)].filter(Boolean).join(", ");

export function glyph(change) {
  const label = `${kindName(change)}, ${change.status}${change.routine ? ", routine" : ""}`;
  return el(
    `span.glyph.${change.kind}.${change.status}${change.routine ? ".routine" : ""}`,
    { role: "img", "aria-label": label },
    icon(byKind(SHAPES, change)),
  );
}

export const statusTag = (status) =>
  el(`span.status.${status}`, icon(STATUS_ICONS[status]), status);

export function levels({ kind, before, after, delta, labels }) {
  if (kind === "silence") return "No readings";
  if (kind === "stuck") return withUnit(`At ${Number(after.toPrecision(7))}`, labels.unit);
  const scale = kind === "noise" ? Math.min(before || after, after || before) : delta;
  const move = withUnit(`${amount(before, scale)} → ${amount(after, scale)}`, labels.unit);
  return kind === "noise" ? `σ ${move}` : move;
}

export const chips = (labels) =>
  el(
    "ul.labels",
    Object.entries(labels).map(([key, value]) => el("li", el("bdi.key", key), el("bdi", value))),
  );

/** The smallest lasting step that would alert, or nothing if that is not known. */
export const sensitivity = (hearing, unit) =>
  hearing?.size != null && withUnit(amount(hearing.size, hearing.size), unit);

/** What to add to "No changes", so that it can be judged. */
export function wouldHear(hearing, unit) {
  if (!hearing) return "Its level is not watched.";
  if (hearing.size == null) return "There are too few readings to have heard one.";
  const move = { both: "step", up: "rise", down: "fall" }[hearing.direction];
  return `A lasting ${move} of about ${sensitivity(hearing, unit)} would have been heard.`;
}

/** Says how many routine changes there are, and shows or hides them. */
export const routineSwitch = (number, shown, onclick) =>
  number > 0 &&
  el(
    "p.routine-note",
    { "data-key": "routine" },
    `${plural(number, "routine change")} ${shown ? "included" : "left out"}. `,
    el("button", { onclick }, shown ? "Hide" : "Show"),
  );

/** Only what the plot holds. */
export function legend({ series, changes, problems, bounds }) {
  const kinds = new Set(changes.map(({ kind }) => kind));
  const severities = new Set(problems.map(({ severity }) => severity));
  const sample = (kind, status, routine) => glyph({ kind, status, routine, delta: 1 });
  const entry = (mark, text) => el("li", mark, text);
  return el(
    "div.legend",
    el(
      "ul",
      entry(el("i.key-readings"), "Readings"),
      series.means.length && entry(el("i.key-means"), "Means of earlier readings"),
      series.bands.length && entry(el("i.key-band"), "Expected"),
      Object.entries(bounds).map(([side, at]) =>
        side.startsWith("warning")
          ? entry(el("i.key-bound.warning"), `W${side.slice(1)} ${amount(at)}`)
          : entry(el("i.key-bound"), `Critical ${side} ${amount(at)}`),
      ),
      [...severities].map((s) =>
        entry(el(`i.key-problem.${s}`), severities.size > 1 ? `Problem, ${s}` : "Problem"),
      ),
      series.level.x.length && entry(el("i.key-level"), "Fitted level"),
    ),
    changes.length &&
      el(
        "ul",
        entry(el("i.key-range"), "Range"),
        entry(el("i.key-alert"), "Alert raised"),
        [...kinds].map((kind) =>
          entry(sample(kind, "confirmed"), kindName({ kind }).split(" ")[0]),
        ),
        changes.some(({ routine }) => routine) &&
          entry(sample("step", "confirmed", true), "Routine"),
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
    el(
      "td",
      { "data-heading": "Status" },
      statusTag(change.status),
      el("div", severityTag(change.severity, true)),
    ),
    change.time ? cell("When (UTC)", stamp(change.time), reading) : cell("When", reading),
    cell(
      "Range",
      plural(last - first + 1, "reading"),
      first < last && `${count(first)}–${count(last)}`,
    ),
    cell(
      "Before → after",
      levels(change),
      (isOfLevel(change) || change.kind === "noise") &&
        `${signed(change.delta)}, score ${amount(change.score, 10)}`,
    ),
    change.kind === "silence"
      ? cell("Delay", wait > 0 ? duration(wait) : "–")
      : cell(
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
    const lead = plotted ? !plotted(change) && "before this window" : kindName(change);
    const title = [
      plotted ? kindName(change) : el("bdi", change.stream),
      el("small", [lead, remark(change)].filter(Boolean).join(", ")),
    ];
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
        headings.map((heading) => el("th", { scope: "col", title: MEANINGS[heading] }, heading)),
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
