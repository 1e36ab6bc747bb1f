// The buttons that acknowledge, mute and accept, and the list of mutes.
import { el } from "../pages/dom.js";
import { count, moment } from "../pages/format.js";

const MUTES = { "1 h": 3600, "8 h": 8 * 3600, "1 day": 86400 };

// What is under way for the problem or mute `id`: a `step` that asks for more, or a `failure`.
let doing = {};

function change(next) {
  doing = next;
  dispatchEvent(new Event("acting"));
}

// The browser keeps the name, so it is asked for once. A note goes with the next action.
let name = localStorage.getItem("name") ?? "";
let note = "";

async function send(request) {
  const { id, group } = request;
  change({ id, group, isSending: true });
  const headers = { "Content-Type": "application/json" };
  const body = JSON.stringify({ ...request, by: name, note });
  const failure = await fetch("api/act", { method: "POST", headers, body })
    .then((response) => (response.ok ? null : response.text()))
    .catch(() => "the worker is not answering");
  if (!failure) {
    note = "";
    for (const input of document.querySelectorAll(".actions [name=Note]")) input.value = "";
  }
  change(failure ? { id, group, failure } : {});
}

// The key keeps the focus from passing to whichever button takes a pressed one's place.
const actionButton = (text, onclick) =>
  el("button.button", { onclick, "data-key": text, disabled: doing.isSending ? "" : null }, text);

const refusal = ({ failure }) =>
  failure && el("p.refused", { role: "alert" }, `Not done: ${failure}`);

const field = (label, value, oninput) =>
  el("input", {
    name: label,
    placeholder: label,
    "aria-label": label,
    "data-key": label,
    maxlength: 200,
    value,
    oninput,
  });

function rememberName({ target }) {
  name = target.value;
  localStorage.setItem("name", name);
}

const signature = ({ by, note }) =>
  [by && [" by ", el("bdi", by)], note && [": ", el("bdi", note)]].flat();

/** Who has done what about an open problem. */
export const actionsTaken = ({ acknowledgement, acceptance }) => [
  acknowledgement && el("p.note", "Acknowledged", signature(acknowledgement)),
  acceptance?.is_refused &&
    el("p.note.warn", "Past a bound, so not accepted when asked", signature(acceptance)),
];

/** For one open problem, or with `members` for the open ones of its group. */
export function actionBar({ problem, asks_name }, members) {
  const target = { id: problem.id, group: Boolean(members) };
  const shown = members ? problem.group_paged : problem.paged;
  const isAcknowledged = members ? problem.group_is_acknowledged : problem.acknowledgement;
  const own = doing.id === target.id && doing.group === target.group ? doing : {};
  const all = members ? ` all ${count(members)}` : "";
  const ask = (step) => () => change({ ...target, step });
  const cancel = actionButton("Cancel", () => change({}));
  const steps = {
    mute: [
      el(
        "span",
        `No pages from ${members ? "these streams" : "this stream"}, even critical ones, for`,
      ),
      ...Object.entries(MUTES).map(([text, seconds]) =>
        actionButton(text, () => send({ ...target, action: "mute", seconds })),
      ),
      cancel,
    ],
    accept: [
      el("span", "The present state will be the new normal. This cannot be undone."),
      actionButton(`Accept${all}`, () => send({ ...target, action: "accept" })),
      cancel,
    ],
  };
  const first = [
    isAcknowledged
      ? actionButton(`Unacknowledge${all}`, () => send({ ...target, action: "unacknowledge" }))
      : actionButton(`Acknowledge${all}`, () => send({ ...target, action: "acknowledge", shown })),
    actionButton(`Mute${all}…`, ask("mute")),
    problem.can_accept && actionButton(`Accept${all}…`, ask("accept")),
  ];
  const fields = [
    asks_name && field("Your name", name, rememberName),
    field("Note", note, ({ target }) => (note = target.value)),
  ];
  // With its own key, the bar of another problem does not take over the focus.
  const key = { "data-key": `act ${problem.id}` };
  return el("div.actions", key, steps[own.step] ?? first, fields, refusal(own));
}

export function muteRow(mute, mayAct) {
  const { id, covers, starts, until } = mute;
  const from = starts ? `from ${moment(starts)} ` : "";
  const text = el(
    "span.text",
    el("bdi.name", { title: covers }, covers),
    el("small", `Muted ${from}until ${moment(until)} UTC`, signature(mute)),
    doing.id === id && refusal(doing),
  );
  const end = mayAct && actionButton("End mute", () => send({ action: "end_mute", id }));
  return el("li.row", { "data-key": id }, text, end);
}
