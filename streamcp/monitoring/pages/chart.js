// The zoomable plot of one stream. Each zoom picks its points afresh from all the readings.
import { el, icon, update } from "./dom.js";
import { MARGIN, figure } from "./figure.js";
import { describe, glyph } from "./marks.js";

const MOST_MARKS = 400;
const FEWEST_READINGS = 8;
const PLOTLY_CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };

export class Chart {
  #name;
  #series;
  #changes = [];
  #picked;
  #zoom = null;
  #dragging = false;
  #onpick;
  #flags = el("div.flags");
  #plot = el("div.plot");
  #reset;

  constructor(onpick) {
    this.#onpick = onpick;
    const actions = [
      ["ArrowLeft", "Earlier", "M10 3 5 8l5 5", () => this.#move(-0.25, 1)],
      ["ArrowRight", "Later", "m6 3 5 5-5 5", () => this.#move(0.25, 1)],
      ["-", "Zoom out", "M3 8h10", () => this.#move(0, 2)],
      ["+", "Zoom in", "M3 8h10M8 3v10", () => this.#move(0, 0.5)],
      ["0", "Show all", "M2 6V3h3m6 0h3v3m0 4v3h-3m-6 0H2v-3", () => this.zoomTo(null)],
    ];
    const buttons = actions.map(([, title, path, onclick]) =>
      el("button", { title, "aria-label": title, onclick }, icon(path)),
    );
    this.#reset = buttons.at(-1);
    this.tools = el("div.tools", buttons);
    const onkeydown = (event) => {
      const action = actions.find(([key]) => key === event.key.replace("=", "+"));
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action[3]();
    };
    const label = "Plot of the readings. Arrow keys move, plus and minus zoom, zero shows all.";
    this.element = el(
      "div.chart",
      { tabindex: 0, role: "group", "aria-label": label, onkeydown },
      this.#flags,
      this.#plot,
    );
    this.#plot.onpointerdown = () => (this.#dragging = true);
    for (const end of ["pointerup", "pointercancel"]) {
      addEventListener(end, () => (this.#dragging = false));
    }
    new ResizeObserver(() => this.#draw()).observe(this.#plot);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#draw());
  }

  show({ name, series, changes }, picked) {
    if (name !== this.#name || series.dated !== this.#series.dated) this.#zoom = null;
    [this.#name, this.#series, this.#changes, this.#picked] = [name, series, changes, picked];
    // Redrawing would take the selection out from under the pointer.
    if (!this.#dragging) this.zoomTo(this.#zoom);
  }

  /** Show a stretch of the x axis, kept within the readings; null shows them all. */
  zoomTo(range) {
    const [start, end] = this.#series.extent;
    const width = range && Math.max(range[1] - range[0], FEWEST_READINGS * this.#series.spacing);
    if (range && width < end - start) {
      const left = Math.min(Math.max((range[0] + range[1] - width) / 2, start), end - width);
      this.#zoom = [left, left + width];
    } else {
      this.#zoom = null;
    }
    this.#draw();
  }

  /** Zoom to a change, with enough on both sides to see the old level and the new. */
  zoomToChange({ index_range: [first], detected_index: last }) {
    const room = Math.max(100, last - first);
    this.zoomTo([first - room, last + room].map((index) => this.#series.place(index)));
  }

  #move(shift, scale) {
    const [left, right] = this.#zoom ?? this.#series.extent;
    const middle = (left + right) / 2 + shift * (right - left);
    const half = (scale * (right - left)) / 2;
    this.zoomTo([middle - half, middle + half]);
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.#plot;
    if (!this.#series || !width) return;
    const series = this.#series;
    const range = this.#zoom ?? series.extent;
    const inView = this.#changes.filter(
      ({ index, detected_index: raised }) =>
        series.holds(raised) && series.place(raised) >= range[0] && series.place(index) <= range[1],
    );
    const changes = strongest(inView, MOST_MARKS);
    const style = getComputedStyle(this.element);
    const view = { series, changes, range, picked: this.#picked, width, height, style };
    const firstTime = !this.#plot.on;
    Plotly.react(this.#plot, { ...figure(view), config: PLOTLY_CONFIG });
    if (firstTime) this.#listen();
    this.#drawFlags(changes, range, width - MARGIN.l - MARGIN.r);
    this.#reset.classList.toggle("active", Boolean(this.#zoom));
  }

  /** A glyph above each change; where they would overlap, above the strongest. */
  #drawFlags(changes, [left, right], width) {
    const taken = [];
    for (const change of strongest(changes, changes.length)) {
      const x = (Math.max(this.#series.place(change.index) - left, 0) / (right - left)) * width;
      if (taken.every((other) => Math.abs(other.x - x) > 16)) taken.push({ x, change });
    }
    const flag = ({ x, change }) => {
      const onclick = () => this.#onpick(change);
      const node = el("span", { "data-key": change.id, title: describe(change), onclick }, glyph(change));
      node.style.left = `${MARGIN.l + x}px`;
      return node;
    };
    update(this.#flags, taken.map(flag));
  }

  #listen() {
    const fromAxis = (x) => (this.#series.dated ? Date.parse(asRfc3339(x)) : x);
    this.#plot.on("plotly_doubleclick", () => this.zoomTo(null));
    this.#plot.on("plotly_relayout", () => this.zoomTo(this.#plot.layout.xaxis.range.map(fromAxis)));
  }
}

const strongest = (changes, most) =>
  changes.toSorted((a, b) => Math.abs(b.score) - Math.abs(a.score)).slice(0, most);

/** Plotly leaves off the zone, and any part of a time that is zero. */
const asRfc3339 = (time) =>
  `${time.replace(" ", "T")}${"0000-01-01T00:00:00".slice(time.length)}Z`;
