// Turns the server's steps into a series: the chart's steps, each with the rate of every layer.

import { rowId, rowText } from "./names.js";
import { sum } from "./numbers.js";
import { classSlice, paletteOf } from "./palette.js";
import { lacksExports } from "./shortfalls.js";
import { edgesOf } from "./times.js";

const SLACK_SECONDS = 0.002; // Browsers keep times to the millisecond.
const YOUNG_SECONDS = 1; // An open window's rate jumps about while it is younger than this.
const LONGEST_GLANCE_SECONDS = 4;

const isIncomplete = (window) =>
  window.partial ||
  window.truncated ||
  window.gap_seconds > 0 ||
  window.dropped_packets > 0 ||
  window.fleet?.missing.length > 0 ||
  lacksExports(window);

export const lengthOf = (spans) => sum(spans.map(({ start, end }) => end - start));
export const overlaps = (one, other) => one.start < other.end - SLACK_SECONDS && other.start < one.end - SLACK_SECONDS;

/** Whether an answer about the present is of the last few seconds, and not of a whole window. */
export const isGlance = (now) => !now.fleet && lengthOf([edgesOf(now)]) <= LONGEST_GLANCE_SECONDS;

/** The stretches of `span` for which no step is known. */
export function holes(steps, span) {
  const starts = [span.start, ...steps.map((step) => step.end)];
  const between = starts.map((start, index) => ({ start, end: steps[index]?.start ?? span.end }));
  return between.filter(({ start, end }) => end - start > SLACK_SECONDS);
}

/** A daemon calls a window partial when it is short or has a gap, and the page shows both as what they are. */
export const asShown = (window, isDaemon) => (isDaemon ? { ...window, partial: false } : window);

/** `sizesOf` gives a window's size in each layer, and `wholeOf` its totals. Layers without traffic are left out. */
function seriesOf(frame, windows, layers, sizesOf, wholeOf) {
  const stepOf = (window) => {
    const { start, end } = edgesOf(window);
    const [rates, own] = [sizesOf(window).map((size) => size / (end - start)), asShown(window, frame.isDaemon)];
    const bytesRate = wholeOf(window).bytes / (end - start);
    return { start, end, window: own, rates, bytesRate, incomplete: isIncomplete(own) };
  };
  const steps = windows.map(stepOf).filter(({ start, end }) => end > start);
  if (frame.isOpen && steps.length) {
    const [before, open] = [steps.at(-2), Object.assign(steps.at(-1), { isOpen: true })];
    if (before && lengthOf([open]) < Math.min(YOUNG_SECONDS, lengthOf([before]) / 2)) steps.pop();
  }
  const end = frame.isOpen && steps.length ? steps.at(-1).end : Math.max(frame.span.end, steps.at(-1)?.end ?? 0);
  const span = { start: Math.min(frame.span.start, steps[0]?.start ?? Infinity), end };
  return { ...frame, span, steps, layers, windows, stepOf, rough: windows.some((window) => window.rough) };
}

export function classSeries(frame, windows, classes) {
  const { by } = frame;
  const palette = paletteOf(classes, by);
  const layers = [
    ...[...palette].map(([name, hue]) => ({ name, hue, where: classSlice(name) })),
    { name: "smaller classes", hue: "hue-rest" },
    { name: "unkeyed", hue: "hue-unkeyed" },
    { name: "the slice", hue: "hue-plain" },
  ];
  function sizesOf(window) {
    // Within a slice, the last seconds come with their rows and not with their classes.
    if (window.matched && window.views[0].key !== "class") return [...layers.slice(1).map(() => 0), window.matched[by]];
    const found = window.matched ? window.views[0].top.map((row) => ({ ...row, name: row.class })) : window.classes;
    const sizeOf = (isWanted) => sum(found.filter((one) => isWanted(one.name)).map((one) => one[by]));
    const named = [...palette.keys()].map((name) => sizeOf((other) => other === name));
    const unkeyed = window.matched ? 0 : Math.max(window[by] - sizeOf(() => true), 0);
    return [...named, sizeOf((name) => !palette.has(name)), unkeyed, 0];
  }
  return seriesOf(frame, windows, layers, sizesOf, (window) => window.matched ?? window);
}

/** `ofRows` has only the traffic of the rows. The steps of `ofAll` may be finer, as totals are kept longer. */
export function rowSeries(frame, ofAll, ofRows, key, rows) {
  const { by } = frame;
  const layers = rows.map((row, index) => ({
    name: rowText(row, key),
    hue: `row-${index}`,
    where: row.where,
    id: rowId(row, key),
  }));
  const hasRest = !rows.some((row) => "in_bytes" in row); // A packet has two hosts, so their rows overlap.
  const wholes = ofAll.map((window) => ({ ...edgesOf(window), whole: window.matched ?? window }));
  function wholeOf(window) {
    if (!ofRows.includes(window)) return window.matched ?? window;
    const edges = edgesOf(window);
    const within = wholes.filter((one) => overlaps(one, edges));
    const part = (one) => (Math.min(one.end, edges.end) - Math.max(one.start, edges.start)) / (one.end - one.start);
    const added = (name) => sum(within.map((one) => one.whole[name] * part(one)));
    return { bytes: added("bytes"), packets: added("packets") };
  }
  function sizesOf(window) {
    const found = new Map(window.views[0].top.map((row) => [rowId(row, key), row[by]]));
    const sizes = layers.map((layer) => found.get(layer.id) ?? 0);
    return hasRest ? [...sizes, Math.max(wholeOf(window)[by] - sum(sizes), 0)] : sizes;
  }
  const rest = hasRest ? [{ name: "everything else", hue: "hue-other" }] : [];
  return { ...seriesOf(frame, ofRows, [...layers, ...rest], sizesOf, wholeOf), key, isOverlapping: !hasRest };
}

/** The series, with the answers about the last seconds in the place of its end. Each is a mean of some seconds. */
export function withTrail(series, trail) {
  const glances = trail
    .filter(isGlance)
    .map(series.stepOf)
    .filter((step) => step.end > series.span.start);
  if (!glances.length) return series;
  const recent = glances
    .map((step, index) => ({ ...step, start: Math.max(step.start, glances[index - 1]?.end ?? 0) }))
    .filter(({ start, end }) => end > start);
  const earlier = series.steps.filter((step) => step.start < recent[0].start);
  const steps = [...earlier.map((step) => ({ ...step, end: Math.min(step.end, recent[0].start) })), ...recent];
  return { ...series, steps, span: { start: Math.min(series.span.start, steps[0].start), end: recent.at(-1).end } };
}
