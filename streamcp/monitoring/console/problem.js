// The first screen: what is open and the timeline. Also the problems that began with the chosen one.
import { byId, el, linkTo, notice, update } from "../pages/dom.js";
import { count, plural } from "../pages/format.js";
import { moreButton } from "../pages/marks.js";
import { problemRow, tallyInWords, timeline } from "../pages/problems.js";
import { actionBar, muteRow } from "./actions.js";

const ROWS_AT_FIRST = 8;
const MORE_PROBLEMS = 100;

const shownRows = { open: ROWS_AT_FIRST, ended: ROWS_AT_FIRST, group: ROWS_AT_FIRST };

/** A list that grows on request, and says so if there is more than the worker sent. */
function growing(name, rows, total, context, redraw) {
  const shown = rows.slice(0, shownRows[name]);
  const more = () => {
    shownRows[name] += MORE_PROBLEMS;
    redraw();
  };
  return [
    el(
      "ol",
      shown.map((row) => problemRow(row, context)),
    ),
    moreButton(shown.length, rows.length, more) ||
      (total > rows.length &&
        el("p.calm", `${count(total - rows.length)} lesser ones are not listed.`)),
  ];
}

export function showBoard(state) {
  const { board, now, problem } = state;
  const { tally, totals, span, failure, is_loaded, untold } = board;
  const context = { now, chosen: new Set(problem?.group.map(({ id }) => id)) };
  const redraw = () => showBoard(state);
  // Only a topic that has been read to its end can show that nothing is wrong.
  const isKnown = is_loaded && !failure && !untold.total;
  byId("verdict").textContent = tallyInWords(tally) || (isKnown ? "Nothing is open" : "Not known");
  byId("verdict").className = board.open[0]?.worst.severity ?? (isKnown ? "clear" : "");
  update(byId("board-notes"), [
    failure && el("p.note.warn", { role: "alert" }, `${failure}. This may be out of date.`),
    !failure && !is_loaded && el("p.note", "Reading the problems topic…"),
    is_loaded && untold.total && untoldNote(untold),
  ]);
  update(byId("open"), growing("open", board.open, totals.open, context, redraw));
  update(
    byId("mutes"),
    board.mutes.map((mute) => muteRow(mute, state.may_act)),
  );
  update(byId("past"), [
    is_loaded && timeline(board),
    ...growing("ended", board.ended, totals.ended, { ...context, span }, redraw),
  ]);
}

function untoldNote({ total, streams }) {
  const links = streams.map((name) => [" ", el("a.link", { href: linkTo(name) }, el("bdi", name))]);
  const lead = `On this worker, a problem that the topic does not hold is open in ${plural(total, "stream")}:`;
  return el("p.note.warn", lead, links.flat());
}

export function showGroup(state) {
  const { problem, now } = state;
  byId("group").hidden = !(problem?.group_size > 1);
  if (byId("group").hidden) return;
  const together = state.groups_by_labels ? "in one incident" : "began together";
  const rows = problem.group.map((worst) => ({ worst }));
  const context = { now, chosen: new Set([problem.id]) };
  update(byId("group"), [
    el("div.heading", el("h2", `${count(problem.group_size)} ${together}`)),
    state.may_act && problem.group_open > 1 && actionBar(state, problem.group_open),
    ...growing("group", rows, problem.group_size, context, () => showGroup(state)),
  ]);
}

/** What stands in for the plot while no problem is chosen, or the chosen one is not known. */
export function noProblem({ board, total }, wanted, stream) {
  if (!board.is_loaded || board.failure)
    return notice("Problems are not known yet", board.failure ?? "Reading the problems topic…");
  if (wanted) {
    return notice(
      "No such problem",
      "It ended long ago, or it is another group's. ",
      stream && el("a.link", { href: linkTo(stream) }, "See the stream now."),
    );
  }
  return notice(
    "Nothing to look into",
    `This worker watches ${plural(total, "stream")}. `,
    el("a.link", { href: "#view=streams" }, "See them."),
  );
}
