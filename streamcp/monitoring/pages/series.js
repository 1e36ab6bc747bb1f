// A stream's readings as the chart needs them.

/** The first position in `sorted` whose entry is at least `target`. */
function bisect(sorted, target) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < target) low = middle + 1;
    else high = middle;
  }
  return low;
}

export class Series {
  /** `time` is in epoch milliseconds, or null. `level` holds the corners of the fitted line. */
  constructor({ index, time, value, level }) {
    this.dated = time !== null;
    this.index = index;
    this.readings = { x: this.dated ? time : index, y: value };
    this.level = { index: level.index, x: level.index.map((at) => this.place(at)), y: level.value };
    this.extent = [this.readings.x[0], this.readings.x.at(-1)];
    if (index.length === 1) this.extent = [index[0] - 1, index[0] + 1];
    this.spacing = (this.extent[1] - this.extent[0]) / index.length;
  }

  /** Where on the x axis the reading with this index is, or the nearest that the series has. */
  place(index) {
    return this.readings.x[this.#position(index)];
  }

  valueAt(index) {
    return this.readings.y[this.#position(index)];
  }

  /** The index at which the fitted level gets to a drift's `after`, if it does. */
  arrival({ index, after, delta }) {
    const { index: indices, y } = this.level;
    let at = Math.max(bisect(indices, index + 1), 1);
    while (at < y.length && (after - y[at]) * delta > 0) at++;
    if (at >= y.length) return null;
    const overshoot = Math.min(Math.abs((y[at] - after) / (y[at] - y[at - 1])) || 0, 1);
    return indices[at] - overshoot * (indices[at] - indices[at - 1]);
  }

  holds(index) {
    return index >= this.index[0];
  }

  #position(index) {
    return Math.min(bisect(this.index, index), this.index.length - 1);
  }
}

/** The points of `curve` in view: the lowest and highest of each column, so that spikes stay. */
export function visible(curve, [left, right], columns) {
  const { x, y } = curve;
  const first = Math.max(bisect(x, left) - 1, 0);
  const stop = Math.min(bisect(x, right) + 1, x.length);
  const width = stop - first > 2 * columns ? (right - left) / columns : 0;
  const kept = [];
  for (let at = first; at < stop;) {
    let [low, high] = [at, at];
    for (const edge = x[at++] + width; width && at < stop && x[at] < edge; at++) {
      if (y[at] < y[low]) low = at;
      if (y[at] > y[high]) high = at;
    }
    kept.push(Math.min(low, high));
    if (low !== high) kept.push(Math.max(low, high));
  }
  return { x: kept.map((at) => x[at]), y: kept.map((at) => y[at]) };
}
