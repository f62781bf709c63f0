// The questions that a choice comes to. Each function asks for one part of the picture.

import { get } from "./api.js";
import { sliceOf } from "./choice.js";
import { classSeries, rowSeries } from "./series.js";
import { edgesOf, inUtc, secondsOf } from "./times.js";

const HOST_ROWS = 6;
const STACKED_ROWS = 8;
const MOST_CLASSES = 256;
const MARGIN_SHARE = 0.25; // The chart shows this much on either side of a fixed range, and at least some steps.
const MARGIN_STEPS = 7;
const NOW_CHART_SECONDS = 120;
const NOW_CHART_WINDOWS = 10;
const NOW_PATIENCE_MS = 10_000;
const FLEET_NOW_PATIENCE_MS = 60_000; // A large fleet's window takes a while to merge.

const between = ({ start, end }) => ({ from: start !== null && inUtc(start), to: end !== null && inUtc(end) });

function rangeOf({ choice, status }) {
  if (!choice.range) return between(choice);
  // A router's newest report says nothing of the others, so a collector's ranges end where all have reported.
  return {
    seconds: status.newest && choice.seconds,
    to: status.role === "collector" && !choice.router && status.newest,
  };
}

function questionOf({ choice, view }) {
  return {
    router: choice.router,
    where: choice.slice,
    key: view,
    by: choice.by,
    top: choice.top,
    highlights: HOST_ROWS,
  };
}

/** The keys that were declared when counting. Reports without samples can answer no others. */
export async function askViews(signal) {
  const newest = await get("top", { seconds: 0, top: 1 }, signal);
  return newest.views.filter((view) => view.class === null).map((view) => view.key);
}

export function askNow(asking, signal, more = {}) {
  const patienceMs = asking.status.role === "daemon" ? NOW_PATIENCE_MS : FLEET_NOW_PATIENCE_MS;
  return get("now", { ...questionOf(asking), ...more }, signal, patienceMs);
}

export function askTotal(asking, signal, more = {}) {
  if (asking.choice.range === "now") return askNow(asking, signal, more);
  return get("top", { ...questionOf(asking), ...rangeOf(asking), rough: asking.rough, ...more }, signal);
}

/** The rows on the screen, as `flowtally show` prints them. */
export function askCsv(asking, total) {
  const isTimed = asking.choice.range !== "now" && total.start && total.start !== total.end;
  const pinned = isTimed ? { seconds: null, from: total.start, to: total.end } : {};
  return askTotal({ ...asking, rough: Number(total.rough) }, null, { ...pinned, highlights: null, format: "csv" });
}

/** The server looks closer at a slice of one host or prefix, if no key is asked for. */
export async function askHost(asking, signal, total) {
  if (!/\b(host|net|src|dst)\b/i.test(asking.choice.slice) || !total.matched?.high) return null;
  const answer = await askTotal(asking, signal, { key: null, top: 1, by: total.sized_by });
  return answer.drill_down ? answer : null;
}

/** The length of the shortest steps that history has at a time. */
function finestAt(time, { steps, window_seconds: windowSeconds }, needsFlows) {
  const reaching = steps.find((step) => secondsOf(needsFlows ? step.flows_since : step.totals_since) <= time);
  return Math.max(reaching?.step_seconds ?? 0, windowSeconds ?? 0, 1);
}

/** The time that was asked for, as far as it is known before the answer, and with the answer's edges elsewhere. */
export function askedSpan(choice, total) {
  const covered = edgesOf(total);
  const end = choice.end ?? covered.end;
  return { start: choice.start ?? (choice.seconds ? Math.max(end - choice.seconds, 0) : covered.start), end };
}

function chartSpan({ choice, status }, total) {
  const [asked, covered] = [askedSpan(choice, total), edgesOf(total)];
  const [start, end] = [Math.min(asked.start, covered.start), Math.max(asked.end, covered.end)];
  if (choice.range === "now") {
    const windows = status.role === "daemon" && end - start < status.window_seconds ? 2 : NOW_CHART_WINDOWS;
    return { start: end - Math.max(NOW_CHART_SECONDS, windows * status.window_seconds), end };
  }
  if (choice.range) return { start, end };
  const finest = finestAt(covered.start, status, choice.slice || choice.stack === "rows");
  const margin = Math.max(MARGIN_SHARE * (end - start), MARGIN_STEPS * finest);
  return {
    start: Math.min(Math.max(start - margin, secondsOf(status.oldest)), start),
    end: Math.max(Math.min(end + margin, secondsOf(status.newest)), end),
  };
}

export async function askSeries(asking, signal, total) {
  if (!total.start) return null;
  const { choice, status, rough } = asking;
  const [span, by, view] = [chartSpan(asking, total), total.sized_by, total.views[0]];
  const isOpen = status.role === "daemon" && choice.end === null;
  const edges = between({ start: span.start, end: isOpen ? null : Math.max(span.end, span.start + 0.001) });
  const ask = (more) => get("top", { ...edges, step: "auto", router: choice.router, by, rough, ...more }, signal);
  const ofClasses = await ask(choice.slice ? { where: choice.slice, key: "class", top: MOST_CLASSES } : { top: 0 });
  const rows = choice.stack === "rows" ? view.top.filter((row) => row.where && !row.noise).slice(0, STACKED_ROWS) : [];
  const frame = { span, by, isOpen, isDaemon: status.role === "daemon" };
  if (!rows.length) return classSeries(frame, ofClasses, total.classes);
  // A row may be missing from a step's top rows, so the slice is narrowed to those that are wanted.
  const where = sliceOf([...choice.where, rows.map((row) => `(${row.where})`).join(" or ")]);
  return rowSeries(frame, ofClasses, await ask({ where, key: view.key, top: 4 * STACKED_ROWS }), view.key, rows);
}

export const askAlerts = (asking, signal) => get("alerts", {}, signal);

export function askEvents(asking, signal, total) {
  const { choice } = asking;
  const range = choice.range === "now" ? between(chartSpan(asking, total)) : rangeOf(asking);
  return total.start
    ? get("explain", { ...range, router: choice.router, where: choice.slice, rough: 1 }, signal)
    : null;
}

export function askUsage(asking, signal) {
  const isWanted = asking.status.owners.includes("network") && asking.choice.range !== "now";
  return isWanted ? get("usage", { ...rangeOf(asking), router: asking.choice.router }, signal) : null;
}
