// How problems are shown: in words, as rows, and on the fleet's timeline. Times are epoch seconds.
import { el, icon, linkToProblem } from "./dom.js";
import { amount, count, duration, moment, plural, reading, withUnit } from "./format.js";

const SEVERITIES = ["critical", "warning", "info"];
const SEVERITY_SHAPES = {
  critical: "M5.3 1.5h5.4l3.8 3.8v5.4l-3.8 3.8H5.3l-3.8-3.8V5.3ZM8 4.8v3.6m0 2.7v.01",
  warning: "M8 2 14.5 13.5h-13ZM8 6.5v3m0 2v.01",
  info: "M8 1.5a6.5 6.5 0 1 0 .01 0M8 7.5v4m0-6.6v.01",
};
const OUTCOMES = { recovered: "Recovered", new_normal: "New normal", gone: "Gone" };
const SILENCES = { no_messages: "No messages", intermittent: "Readings often missing" };
const TICK_SECONDS = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, 86400, 172800];
const MOST_TICKS = 5;
const FRESH_SECONDS = 120;

/** A shape and a word as well as a colour. Filled while it is open. */
export const severityTag = (severity, isOver) =>
  el(
    `span.severity.${severity}${isOver ? ".over" : ""}`,
    icon(SEVERITY_SHAPES[severity]),
    severity,
  );

/** What was wrong at its latest page, and against what. */
export function complaint({ kind, cause, basis, expected, level, labels }) {
  if (kind === "silence") return SILENCES[cause] ?? "No usable readings";
  if (kind === "stuck") return `Stuck at ${withUnit(amount(level), labels.unit)}`;
  const gap = level - expected;
  const scale = Math.min(...[gap, level, expected].map(Math.abs).filter(Boolean), Math.abs(gap));
  const shown = (value) => reading(value, Math.max(scale, Math.abs(gap) / 10));
  const now = withUnit(shown(level), labels.unit);
  if (kind === "noise")
    return `${gap > 0 ? "Noisier" : "Quieter"}: ±${now}, usually ±${shown(expected)}`;
  const against = {
    recent: `expected ${shown(expected)}`,
    season: `usually ${shown(expected)} at this hour`,
    bound: `${gap > 0 ? "above" : "below"} the bound of ${amount(expected)}`,
  };
  return `${gap > 0 ? "High" : "Low"}: ${now}, ${against[basis]}`;
}

/** The figures are those of the latest page, which may be long ago. */
export function asOf({ kind, outcome, detected_time }, now) {
  const paged = Date.parse(detected_time) / 1000;
  const isOld = !outcome && kind !== "silence" && now - paged > FRESH_SECONDS;
  return isOld && el("span.as-of", ` as of ${moment(paged)}`);
}

/** Such as "16 min", or "Recovered after 12 min". */
export function age({ outcome, began, ended, index, end_index }, now) {
  if (began === null || (ended ?? now) == null) {
    if (!outcome) return `From reading ${count(index)}`;
    return `${OUTCOMES[outcome]} after ${plural(end_index - index, "reading")}`;
  }
  const length = duration(1000 * Math.max((ended ?? now) - began, 1));
  return outcome ? `${OUTCOMES[outcome]} after ${length}` : length;
}

/** While a stream is silent, its plot goes on after its last reading. */
export const untilFor = (problems, now) =>
  problems.some(({ kind, outcome }) => kind === "silence" && !outcome) ? 1000 * now : null;

/** Such as "1 critical, 8 warnings". */
export const tallyInWords = (tally) =>
  SEVERITIES.filter((severity) => tally[severity])
    .map((s) => (s === "warning" ? plural(tally[s], s) : `${count(tally[s])} ${s}`))
    .join(", ");

/** One problem, or the `worst` of a group of `size` that began together. */
export function problemRow(
  { worst, size = 1, open, shared = {}, ...group },
  { now, span, chosen },
) {
  const { id, stream, display, severity, outcome, held, began, ended } = { ...worst, ...group };
  const common = Object.entries(shared).filter(([key]) => key !== "unit" && key !== "display");
  const remarks = [
    open > 0 && open < size && `${count(open)} of ${count(size)} still open`,
    ...(size > 1 ? common.slice(0, 3).map((pair) => pair.join(" ")) : []),
    outcome && began !== null && `began ${moment(began)}`,
  ].filter(Boolean);
  const row = el(
    `a.problem.${severity}${outcome ? ".over" : ""}`,
    { href: linkToProblem(worst), "aria-current": chosen?.has(id) ? "true" : null },
    el(
      "span.line",
      severityTag(severity, outcome),
      held && el("span.held", held),
      el("span.age", age({ ...worst, began, ended }, now)),
    ),
    el(
      "span.who",
      el("bdi.name", stream),
      display && el("bdi", display),
      size > 1 && el("span.others", `and ${count(size - 1)} more`),
    ),
    el("span.what", complaint(worst), asOf(worst, now)),
    remarks.length && el("small", remarks.join(" · ")),
    span && began !== null && lane(began, ended ?? span[1], span),
  );
  return el("li", { "data-key": id }, row);
}

const share = (time, [start, end]) => Math.min(Math.max((time - start) / (end - start), 0), 1);

function lane(began, ended, span) {
  const bar = el("i");
  bar.style.left = `min(${100 * share(began, span)}%, 100% - 4px)`;
  bar.style.width = `${100 * (share(ended, span) - share(began, span))}%`;
  return el("span.lane", bar);
}

/** How many problems were open, by severity, in each of the equal parts of a span. */
export function timeline({ timeline: counts, span }) {
  const totals = counts.info.map((_, at) => SEVERITIES.reduce((sum, s) => sum + counts[s][at], 0));
  const most = Math.max(...totals);
  const column = (total, at) => {
    const present = SEVERITIES.filter((severity) => counts[severity][at]);
    const parts = present.map((severity) => {
      const part = el(`i.${severity}`);
      part.style.height = `${(100 * counts[severity][at]) / most}%`;
      return part;
    });
    const time = moment(span[0] + (at * (span[1] - span[0])) / totals.length);
    const tally = Object.fromEntries(present.map((severity) => [severity, counts[severity][at]]));
    return el("span", { title: `${time}: ${tallyInWords(tally) || "nothing open"}` }, parts);
  };
  const bin = duration((1000 * (span[1] - span[0])) / totals.length);
  const caption = most ? `Problems in each ${bin}: at most ${count(most)}. UTC.` : "No problems.";
  return el(
    "figure.timeline",
    el("figcaption", caption),
    el("div.bins", { role: "img", "aria-label": caption }, totals.map(column)),
    el("div.ticks", ticks(span)),
  );
}

function ticks(span) {
  const least = (span[1] - span[0]) / MOST_TICKS;
  const step = TICK_SECONDS.find((size) => size >= least) ?? 86400 * Math.ceil(least / 86400);
  const found = [];
  for (let time = Math.ceil(span[0] / step) * step; time < span[1]; time += step) {
    const text = new Date(1000 * time).toISOString();
    const day = text.slice(step > 60 * 86400 ? 0 : 5, 10);
    const tick = el("span", time % 86400 ? text.slice(11, step < 60 ? 19 : 16) : day);
    tick.style.left = `${100 * share(time, span)}%`;
    if (Math.abs(share(time, span) - 0.5) < 0.46) found.push(tick);
  }
  return found;
}
