// A chart's layers as SVG. What is unknown or was not recorded stays a gap.
//
//   area, pale   `low` to `high`, level over each row
//   line         `values`, level over each row, or with `atEnd` through the rows' ends
//   band         `low` to `high`, through the rows' ends
//   blocks       the rows in which `values` is above zero. In rows of over an hour, it is a share of the height

import { svg } from "./dom.js";
import { HOUR, clock } from "./format.js";

const BLOCK_LABEL_WIDTH = 84;

/** The runs of adjoining rows that pass a test, each as a list of rows. */
export function runs({ starts }, passes) {
  const found = [];
  starts.forEach((_, row) => {
    if (!passes(row)) return;
    if (found.at(-1)?.at(-1) === row - 1) found.at(-1).push(row);
    else found.push([row]);
  });
  return found;
}

function points(rows, values, { starts, ends, x, y }, atEnd) {
  const point = (time, row) => `${x(time).toFixed(1)} ${y(values[row]).toFixed(1)}`;
  return rows.flatMap((row) => (atEnd ? [point(ends[row], row)] : [point(starts[row], row), point(ends[row], row)]));
}

function blocks({ values, tone }, frame) {
  const { starts, ends, x, height } = frame;
  const box = (kind, from, to) => svg("rect", { class: kind, x: x(from), width: Math.max(x(to) - x(from), 1), height, rx: 3 });
  const drawn = (kind, passes) => runs(frame, passes).map((rows) => {
    const from = starts[rows[0]], to = ends[rows.at(-1)], roomy = kind === "block" && x(to) - x(from) > BLOCK_LABEL_WIDTH;
    const place = { class: "on-block", x: (x(from) + x(to)) / 2, y: height / 2 + 4, "text-anchor": "middle" };
    return [box(kind, from, to), roomy && svg("text", place, `${clock(from)}–${clock(to)}`)];
  });
  const shares = () =>
    drawLayer({ shape: "area", tone, low: values.map(() => 0), high: values }, { ...frame, y: (share) => height * (1 - share) });
  return svg("g", { class: tone }, drawn("track", (row) => values[row] != null),
    ends[0] - starts[0] > HOUR ? shares() : drawn("block", (row) => values[row] > 0));
}

export function drawLayer(layer, frame) {
  const { shape, tone, values, low, high } = layer, atEnd = layer.atEnd || shape === "band";
  if (shape === "blocks") return blocks(layer, frame);
  const outline = (rows) => shape === "line"
    ? `M${points(rows, values, frame, atEnd).join("L")}h0`
    : `M${[...points(rows, high, frame, atEnd), ...points(rows, low, frame, atEnd).reverse()].join("L")}z`;
  const known = runs(frame, (row) => (high ?? values)[row] != null);
  return svg("path", { class: `${shape} ${tone}`, d: known.map(outline).join("") });
}
