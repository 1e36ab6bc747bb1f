// The middle of the page: the chosen stream, or why there is none.
import { StreamCard } from "../pages/card.js";
import { byId, el, linkTo, notice } from "../pages/dom.js";
import { amount, duration, plural, withUnit } from "../pages/format.js";
import { Series } from "../pages/series.js";

export const card = new StreamCard();

export function showDetail(state, chosen) {
  const content = state.stream ? card.element : el("div.card", absence(state, chosen));
  if (!byId("detail").firstChild?.isEqualNode(content)) byId("detail").replaceChildren(content);
  if (state.stream) card.show(forCard(state.stream));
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
      "” is in another worker's partition, has been evicted as idle, or has sent nothing yet.",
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

function forCard({ name, labels, rule, rate, warming_up, level, noise, changes, ...window }) {
  const { index, time, value, fitted } = window;
  const series = index.length
    ? new Series({ index, time, value, level: corners(index, fitted) })
    : null;
  const measure = (number) => (warming_up ? "–" : withUnit(amount(number, noise), labels.unit));
  const span = series?.dated ? ` · ${duration(time.at(-1) - time[0])}` : "";
  const warming =
    "Warming up. This stream can alert once it has enough readings to judge its noise.";
  return {
    name,
    labels,
    series,
    changes,
    link: linkTo(name),
    facts: [
      [rate ? "Rate" : "Level", measure(level)],
      ["Noise", measure(noise)],
      ["Window", plural(index.length, "reading") + span],
      ...(rule === "defaults" ? [] : [["Rule", rule]]),
    ],
    note: warming_up && el("p.note", warming),
    calm: "No recent changes.",
  };
}
