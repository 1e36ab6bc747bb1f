// The middle of the page: the chosen problem, stream or change, or why there is none.
import { StreamCard } from "../pages/card.js";
import { byId, el, linkTo, notice } from "../pages/dom.js";
import { amount, duration, moment, plural, reading, withUnit } from "../pages/format.js";
import { sensitivity, wouldHear } from "../pages/marks.js";
import { age, asOf, complaint, severityTag, untilFor } from "../pages/problems.js";
import { Series } from "../pages/series.js";
import { actionBar, actionsTaken } from "./actions.js";
import { followChange, linked } from "./change.js";
import { latestValue } from "./lists.js";
import { noProblem } from "./problem.js";

const card = new StreamCard((change) => {
  history.replaceState(null, "", linkTo(shownName, change));
  followChange(change?.id, change?.at);
});
let shownName;

/** A linked change is drawn on the live readings while they hold it, and else from its event. */
export function showDetail({ stream, ...state }, chosen) {
  const live = stream?.changes.find(
    ({ id, index }) => id === linked.id && index > stream.index.at(-stream.fitted.length),
  );
  let shown = stream && forCard(stream, state);
  if (linked.id && !live) shown = linked.change ? fromEvent(linked, stream) : null;
  present(shown, () => (linked.id ? search(chosen) : absence(state, chosen)));
  if (shown && linked.id) card.highlight(linked);
}

export function showProblem(state, wanted, chosen) {
  present(state.problem && forProblem(state), () => noProblem(state, wanted, chosen));
}

function present(shown, excuse) {
  const content = shown ? card.element : el("div.card", excuse());
  if (!byId("detail").firstChild?.isEqualNode(content)) byId("detail").replaceChildren(content);
  if (!shown) return;
  shownName = shown.name;
  card.show(shown);
}

function forProblem(state) {
  const { problem, stream, now } = state;
  const { id, stream: name, labels, severity, outcome, began, picture, bounds } = problem;
  const drawn = problem.is_live ? stream : picture;
  const usual = !outcome && problem.kind === "level" ? stream?.band.expected.at(-1) : null;
  const facts = [
    outcome ? ["Outcome", age(problem, now)] : ["Open for", age(problem, now)],
    ["Began (UTC)", moment(began)],
    stream && ["Latest reading", latestValue(stream, labels.unit)],
    usual != null && ["Usual now", withUnit(reading(usual, stream.noise), labels.unit)],
  ];
  const elsewhere =
    "Another worker has this stream, so this is drawn up to the problem's last page.";
  const seeStream = stream && el("a.link", { href: linkTo(name) }, "See the stream now.");
  return {
    name,
    labels,
    bounds,
    series: drawn && new Series({ ...drawn, level: undefined, until: untilFor([problem], now) }),
    only: id,
    problems: [problem],
    changes: [],
    link: linkTo(name),
    facts: facts.filter(Boolean),
    note: [
      el(
        "p.headline",
        severityTag(severity, outcome),
        problem.display && el("strong", el("bdi", problem.display)),
        el("span", complaint(problem), asOf(problem, now)),
        problem.held && el("span.held", problem.held),
      ),
      state.may_act && !outcome && actionBar(state),
      ...(outcome ? [] : actionsTaken(problem)),
      !drawn && el("p.note", `${age(problem, now)}. Its readings are not at hand. `, seeStream),
      drawn && !stream && !outcome && el("p.note", elsewhere),
    ],
  };
}

function search(chosen) {
  if (linked.problem) return notice("The change cannot be read", linked.problem, " Trying again.");
  if (!linked.isMissing) return notice("Looking for the change", "Reading the events topic…");
  return notice(
    "No such change",
    "The events topic no longer holds it, or it is another group's. ",
    chosen && el("a.link", { href: linkTo(chosen) }, "See the stream now."),
  );
}

function fromEvent({ change, picture, bounds }, live) {
  const { stream: name, labels } = change;
  const series = picture && new Series(picture);
  const span = series?.dated && ["Span", duration(series.extent[1] - series.extent[0])];
  return {
    name,
    labels,
    series,
    bounds,
    changes: [change],
    link: linkTo(name),
    facts: [["Readings around the change", String(picture?.index.length)], span].filter(Boolean),
    note: el(
      "p.note",
      picture
        ? "Drawn from the readings in the change's event. "
        : "This change's event holds no readings. The setting `context` adds them. ",
      live && el("a.link", { href: linkTo(name) }, "See the stream now."),
    ),
  };
}

function absence({ partitions, total }, chosen) {
  if (!partitions.length) {
    return notice(
      "No partitions yet",
      "This worker is starting, or the other workers in its group hold every partition.",
    );
  }
  if (chosen) {
    return notice(
      "Not on this worker",
      "“",
      el("bdi", chosen),
      "” is in another worker's partition, has been evicted as idle, or has sent nothing yet. ",
      el(
        "a.link",
        { href: `#view=history&${new URLSearchParams({ search: chosen })}` },
        "See its changes.",
      ),
    );
  }
  if (total) return notice("Choose a stream", "Its readings and changes appear here.");
  return notice(
    "Waiting for readings",
    "If they are being sent, ",
    el("code", "streamcp check"),
    " shows how the worker reads them.",
  );
}

/** The fit as a line that jumps at the first reading of each new level. */
function corners(indices, fitted) {
  const index = [];
  const value = [];
  fitted.forEach((level, at) => {
    if (level === null) return;
    const levels = value.length && value.at(-1) !== level ? [value.at(-1), level] : [level];
    index.push(...levels.map(() => indices[at]));
    value.push(...levels);
  });
  return { index, value };
}

function forCard(stream, { problems, now }) {
  const { name, labels, rule, rate, warming_up, level, noise, hearing, changes, bounds } = stream;
  const [index, time] = [stream.index, stream.time].map((all) => all?.slice(-stream.fitted.length));
  const extras = { level: corners(index, stream.fitted), until: untilFor(problems, now) };
  const series = index.length ? new Series({ ...stream, ...extras }) : null;
  const measure = (number) => (warming_up ? "–" : withUnit(amount(number, noise), labels.unit));
  const span = series?.dated ? ` · ${duration(time.at(-1) - time[0])}` : "";
  const warming =
    "Warming up. This stream can alert once it has enough readings to judge its noise.";
  return {
    name,
    labels,
    series,
    changes,
    bounds,
    problems,
    now,
    link: linkTo(name),
    facts: [
      ["Latest", latestValue(stream, labels.unit)],
      [rate ? "Rate" : "Level", measure(level)],
      ["Noise", measure(noise)],
      ["Sensitivity", sensitivity(hearing, labels.unit) || "–"],
      ["Window", plural(index.length, "reading") + span],
      ...(rule === "defaults" ? [] : [["Rule", rule]]),
    ],
    note: warming_up && el("p.note", warming),
    calm: `No recent changes${changes.length ? " but routine" : ""}. ${wouldHear(hearing, labels.unit)}`,
  };
}
