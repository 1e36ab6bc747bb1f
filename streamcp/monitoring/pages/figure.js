// What Plotly is asked to draw. It reads markup in its strings, so it is never given a user's text.
import { visible } from "./series.js";

const LARGEST = 1e303; // Plotly draws nothing on a wider axis
const DASHES = { confirmed: "solid", detected: "5px,4px", retracted: "2px,3px" };

// The `before` and `after` of a noise change are no places on the axis.
const hasLevels = ({ kind }) => kind !== "noise" && kind !== "silence";
const bothLevels = ({ before, after }) => [before, after];

/** Traces and layout for the part of `series` in `range`, with `changes` and `problems` on it. */
export function figure(view) {
  const { series, changes, range, width, style } = view;
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const toAxis = (x) => (series.dated && x !== null ? new Date(x).toISOString() : x);
  const [readings, means] = [series.stretches, series.means].map((all) =>
    apart(all.filter((part) => overlaps(part, range)).map((part) => visible(part, range, width))),
  );
  const edge = (band, name) => visible({ x: band.x, y: band[name] }, range, width);
  const bands = series.bands.filter((band) => overlaps(band, range));
  const expected = apart(bands.map((band) => edge(band, "expected")));
  const band = apart(
    bands.map((each) => {
      const [low, high] = [edge(each, "low"), edge(each, "high")];
      return { x: [...low.x, ...high.x.toReversed()], y: [...low.y, ...high.y.toReversed()] };
    }),
  );
  const level = visible(series.level, range, width);
  const heights = [readings, means, band].flatMap(({ y }) => y).filter((y) => y !== null);
  heights.push(...changes.filter(hasLevels).flatMap(bothLevels));
  const span = verticalRange([...heights, ...near(Object.values(view.bounds), heights)]);
  const size = Math.max(...span.map(Math.abs));
  // Small changes on a large offset need many digits, and room for them.
  const digits = 2 + Math.ceil(Math.log10(size / (span[1] - span[0])));
  const frame = { ...view, colour, span, size, digits, range: range.map(toAxis) };

  const groups = Map.groupBy(
    changes,
    (change) => `${change.kind} ${change.status} ${change.routine}`,
  );
  const marks = [...groups.values()].map((alike) => markTraces(alike, frame));
  const traces = [
    ...problemTraces(view.problems, frame),
    { ...band, name: "band", mode: "none", fill: "toself", fillcolor: `${colour("good")}2e` },
    { ...expected, name: "expected", line: { color: `${colour("good")}aa`, width: 1 } },
    ...Object.entries(view.bounds).map(([side, bound]) => ({
      x: range,
      y: [bound, bound],
      name: `bound ${side}`,
      line: { color: colour(/warning/.test(side) ? "warn" : "bad"), width: 1.5, dash: "6px,4px" },
    })),
    ...marks.flatMap((mark) => mark.under),
    meansTrace(means, frame),
    readingsTrace(readings, frame),
    { ...level, name: "level", line: { color: colour("accent"), width: 2 } },
    ...marks.flatMap((mark) => mark.over),
  ];
  const plain = { mode: "lines", hoverinfo: "skip" };
  return {
    data: traces.map((trace) => ({ ...plain, ...trace, x: trace.x.map(toAxis) })),
    layout: layoutOf(frame),
  };
}

const overlaps = ({ x }, [left, right]) => x[0] <= right && x.at(-1) >= left;

/** Several curves as one, with a break between them. */
function apart(curves) {
  const join = (axis) => curves.flatMap((curve, at) => (at ? [null, ...curve[axis]] : curve[axis]));
  return { x: join("x"), y: join("y") };
}

/** A distant bound would flatten the readings. */
function near(bounds, heights) {
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  return bounds.filter((bound) => Math.max(low - bound, bound - high) <= 2 * (high - low));
}

function problemTraces(problems, { series, span: [bottom, top], colour }) {
  const tones = { critical: "bad", warning: "amber", info: "accent" };
  return [...Map.groupBy(problems, ({ severity }) => severity)].map(([severity, alike]) => {
    const stretches = alike.map((problem) => series.stretchOf(problem));
    return {
      x: stretches.flatMap(([start, end]) => [start, start, end, end, null]),
      y: stretches.flatMap(() => [bottom, top, top, bottom, null]),
      name: `${severity} problems`,
      mode: "none",
      fill: "toself",
      fillcolor: `${colour(tones[severity])}${severity === "warning" ? "2a" : "1c"}`,
    };
  });
}

function meansTrace(points, { colour, digits }) {
  return {
    ...points,
    name: "means",
    mode: "markers",
    marker: { symbol: "diamond-open", size: 6, color: colour("readings") },
    hoverinfo: "all",
    hovertemplate: `%{y:.${digits + 4}~g}<br>a mean of many readings<extra></extra>`,
  };
}

function verticalRange(values) {
  const drawable = (value) => Math.min(Math.max(value, -LARGEST), LARGEST);
  if (!values.length) return [0, 1];
  const [low, high] = [Math.min(...values), Math.max(...values)].map(drawable);
  const room = (high - low) * 0.08 || Math.abs(high) * 0.01 || 1;
  return [low - room, high + room];
}

function readingsTrace(points, { series, width, colour, digits }) {
  const sparse = points.x.length < width / 2;
  const fraction = series.spacing < 900 ? ".%L" : "";
  const place = series.dated ? `%{x|%Y-%m-%d %H:%M:%S${fraction}}` : "reading %{x:,d}";
  return {
    ...points,
    name: "readings",
    mode: sparse ? "lines+markers" : "lines",
    line: { color: colour(sparse ? "thread" : "readings"), width: 1, simplify: false },
    marker: { color: colour("readings"), size: points.x.length < width / 10 ? 5 : 3.5 },
    hoverinfo: "all",
    hovertemplate: `%{y:.${digits + 4}~g}<br>${place}<extra></extra>`,
  };
}

function layoutOf({ series, range, span, size, digits, width, height, style, colour }) {
  const hasPrefix = size > 1e-12 && size < 1e14;
  return {
    width,
    height,
    margin: { l: (hasPrefix ? 28 : 48) + 7 * Math.max(digits + 1, 4), r: 16, t: 6, b: 40 },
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
      range,
      type: series.dated ? "date" : "linear",
      tickformat: series.dated ? "" : ",~f",
      nticks: Math.max(3, Math.round(width / 120)),
      tickangle: 0,
      ticks: "outside",
      tickcolor: colour("border"),
      showline: true,
      linecolor: colour("border"),
      showgrid: false,
      zeroline: false,
    },
    yaxis: {
      range: span,
      fixedrange: true,
      exponentformat: hasPrefix ? "SI" : "e",
      nticks: 7,
      ticklabelstandoff: 6,
      gridcolor: colour("grid"),
      zeroline: false,
    },
  };
}

/** The traces for changes of one kind and status, to go under and over the readings. */
function markTraces(changes, { series, span: [bottom, top], colour, picked }) {
  const { kind, status, routine } = changes[0];
  const tone = status === "retracted" || routine ? "muted" : kind;
  const ink = colour(tone);
  const path = (corners, some = changes) => {
    const points = some.flatMap((change) => corners(change).concat([[null, null]]));
    return {
      x: points.map(([index]) => (index === null ? null : series.place(index))),
      y: points.map(([, y]) => y),
    };
  };
  const band = ({ index_range: [first, last] }) => [
    [first - 1, bottom],
    [first - 1, top],
    [last, top],
    [last, bottom],
  ];
  const stem = ({ index }) => [
    [index, bottom],
    [index, top],
  ];
  const arrival = (change) =>
    kind === "drift" ? (series.arrival(change) ?? change.detected_index) : change.index;
  const move = (change) => [
    [change.index, change.before],
    [arrival(change), change.after],
  ];
  const placed = changes.filter((change) => series.holds(change.index));
  const line = (width) => ({ color: ink, width, dash: DASHES[status] });
  return {
    under: [
      { ...path(band), name: "range", mode: "none", fill: "toself", fillcolor: `${ink}22` },
      { ...path(stem, placed), name: "place", line: line(1) },
      {
        ...path(
          stem,
          placed.filter(({ id }) => id === picked),
        ),
        name: "picked",
        line: line(2.5),
      },
    ],
    over: [
      {
        ...path(move, placed.filter(hasLevels)),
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
