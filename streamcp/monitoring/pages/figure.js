// What Plotly is asked to draw. It reads markup in its strings, so it is never given a user's text.
import { visible } from "./series.js";

export const MARGIN = { l: 56, r: 16, t: 6, b: 40 };

const DASHES = { confirmed: "solid", detected: "5px,4px", retracted: "2px,3px" };

/** Traces and layout for the part of `series` in `range`, with `changes` marked on it. */
export function figure({ series, changes, range, picked, width, height, style }) {
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const toAxis = (x) => (series.dated && x !== null ? new Date(x).toISOString() : x);
  const readings = visible(series.readings, range, width);
  const level = visible(series.level, range, width);
  const span = verticalRange([...readings.y, ...changes.flatMap((c) => [c.before, c.after])]);
  const sparse = readings.x.length < width / 2;
  const groups = Map.groupBy(changes, (change) => `${change.kind} ${change.status}`);
  const marks = [...groups.values()].map((alike) => markTraces(series, alike, span, colour, picked));
  const traces = [
    ...marks.flatMap((mark) => mark.under),
    {
      ...readings,
      name: "readings",
      mode: sparse ? "lines+markers" : "lines",
      line: { color: colour(sparse ? "thread" : "readings"), width: 1, simplify: false },
      marker: { color: colour("readings"), size: 3.5 },
      hoverinfo: "all",
      hovertemplate: `<b>%{y:.10~g}</b><br>%{x${series.dated ? "|%Y-%m-%d %H:%M:%S.%L" : ":,d"}}<extra></extra>`,
    },
    { ...level, name: "level", line: { color: colour("accent"), width: 2 } },
    ...marks.flatMap((mark) => mark.over),
  ];
  const axis = { gridcolor: colour("grid"), zeroline: false, ticklabelstandoff: 6 };
  return {
    data: traces.map((trace) => ({ mode: "lines", hoverinfo: "skip", ...trace, x: trace.x.map(toAxis) })),
    layout: {
      width,
      height,
      margin: MARGIN,
      showlegend: false,
      // A finger scrolls the page; the buttons zoom.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      hovermode: "x",
      paper_bgcolor: "transparent",
      plot_bgcolor: "transparent",
      font: { family: style.fontFamily, size: 11, color: colour("muted") },
      hoverlabel: {
        bgcolor: colour("surface"),
        bordercolor: colour("border"),
        font: { family: style.fontFamily, size: 12, color: colour("text") },
      },
      xaxis: {
        ...axis,
        type: series.dated ? "date" : "linear",
        tickformat: series.dated ? "" : ",~f",
        range: range.map(toAxis),
        nticks: Math.max(3, Math.round(width / 120)),
        tickangle: 0,
        showgrid: false,
        showline: true,
        ticks: "outside",
        ticklabelstandoff: 0,
        linecolor: colour("border"),
        tickcolor: colour("border"),
      },
      yaxis: { ...axis, range: span, fixedrange: true, nticks: 7, exponentformat: "SI" },
    },
  };
}

function verticalRange(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = (high - low) * 0.08 || Math.abs(high) * 0.01 || 1;
  return [low - room, high + room];
}

/** The traces for changes of one kind and status, to go under and over the readings. */
function markTraces(series, changes, [bottom, top], colour, picked) {
  const { kind, status } = changes[0];
  const tone = status === "retracted" ? "muted" : kind;
  const ink = colour(tone);
  const path = (corners, some = changes) => {
    const points = some.flatMap((change) => corners(change).concat([[null, null]]));
    return {
      x: points.map(([index]) => (index === null ? null : series.place(index))),
      y: points.map(([, y]) => y),
    };
  };
  const band = ({ index_range: [first, last] }) =>
    [[first - 1, bottom], [first - 1, top], [last, top], [last, bottom]];
  const stem = ({ index }) => [[index, bottom], [index, top]];
  // A drift's `after` is the level that it had reached when it raised the alert.
  const move = ({ index, detected_index, before, after }) =>
    [[index, before], [kind === "drift" ? detected_index : index, after]];
  const placed = changes.filter((change) => series.holds(change.index));
  const line = (width) => ({ color: ink, width, dash: DASHES[status] });
  return {
    under: [
      { ...path(band), name: "range", mode: "none", fill: "toself", fillcolor: `${ink}22` },
      { ...path(stem, placed), name: "place", line: line(1) },
      { ...path(stem, placed.filter(({ id }) => id === picked)), name: "picked", line: line(2.5) },
    ],
    over: [
      {
        ...path(move, placed),
        name: "before and after",
        mode: "lines+markers",
        line: line(2.5),
        marker: { size: 7, color: ink, line: { color: colour("surface"), width: 1 } },
      },
      {
        x: changes.map((change) => series.place(change.detected_index)),
        y: changes.map((change) => series.valueAt(change.detected_index)),
        name: "alert",
        mode: "markers",
        marker: { symbol: "circle-open", size: 11, color: ink, line: { width: 1.75 } },
      },
    ],
  };
}
