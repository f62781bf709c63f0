// The chart's time axis. Holes that would leave no room for the traffic are cut short.

import { sum } from "./numbers.js";
import { lengthOf } from "./series.js";
import { DAY, clock, day, offsetAt } from "./times.js";

const MOST_CUTS = 8;
const CUT_SHARE = 0.06; // A hole that is cut short takes this much of the width.
const LABEL_PIXELS = 76;
const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const TICK_DAYS = [1, 2, 7, 14];
const TICK_MONTHS = [1, 2, 3, 6, 12, 60];

/** The span in stretches, each with its `left` and `right`. Within one, time runs evenly. */
function stretchesOf(span, holes, left, right) {
  const known = lengthOf([span]) - lengthOf(holes);
  const longest = holes.filter((hole) => lengthOf([hole]) > (2 * known) / Math.min(holes.length, MOST_CUTS));
  const isSparse = known < lengthOf([span]) / 4;
  const cuts = (isSparse ? longest : []).sort((a, b) => lengthOf([b]) - lengthOf([a])).slice(0, MOST_CUTS);
  const edges = [span.start, ...cuts.flatMap(({ start, end }) => [start, end]).sort((a, b) => a - b), span.end];
  const all = edges.slice(1).map((end, index) => ({ start: edges[index], end, isCut: index % 2 === 1 }));
  const stretches = all.filter(({ start, end }) => end > start);
  const kept = stretches.filter((one) => !one.isCut);
  // A short capture beside a long one stays wide enough to be seen.
  const weightOf = (one) => Math.max(lengthOf([one]), lengthOf(kept) / (3 * kept.length));
  const pixelsEach = ((1 - CUT_SHARE * cuts.length) * (right - left)) / sum(kept.map(weightOf));
  let reached = left;
  return stretches.map((one) => {
    const width = one.isCut ? CUT_SHARE * (right - left) : pixelsEach * weightOf(one);
    return { ...one, left: reached, right: (reached += width) };
  });
}

/** The times at which the zone's clocks show a multiple of the step. */
function multiples(step, { start, end }) {
  const first = Math.floor((start + offsetAt(start)) / step);
  const onClocks = Array.from({ length: Math.ceil((end - start) / step) + 2 }, (_, index) => (first + index) * step);
  return onClocks.map((time) => time - offsetAt(time - offsetAt(time))).filter((time) => start <= time && time <= end);
}

function ticksOf(stretch, isDated) {
  const least = (lengthOf([stretch]) * LABEL_PIXELS) / (stretch.right - stretch.left);
  const step = [...TICK_SECONDS, ...TICK_DAYS.map((days) => days * DAY)].find((seconds) => seconds >= least);
  if (!step) {
    const months = TICK_MONTHS.find((count) => 30 * DAY * count >= least) ?? TICK_MONTHS.at(-1);
    const isWanted = ([year, month, date]) => date === 1 && (12 * year + month - 1) % months === 0;
    const firsts = multiples(DAY, stretch).filter((time) => isWanted(day(time).split("-").map(Number)));
    return firsts.map((time) => ({ time, text: day(time).slice(0, 7) }));
  }
  return multiples(step, stretch).map((time, index) => {
    const isMidnight = clock(time) === "00:00:00";
    const text = isMidnight ? day(time).slice(5) : clock(time).slice(0, step < 60 ? 8 : 5);
    return { time, text, date: isDated && index === 0 && day(time) };
  });
}

export function timeAxis(span, holes, left, right) {
  const stretches = stretchesOf(span, holes, left, right);
  function x(time) {
    const own = stretches.findLast((one) => one.start <= time) ?? stretches[0];
    const share = Math.min(Math.max((time - own.start) / (own.end - own.start), 0), 1);
    return Math.round(10 * (own.left + share * (own.right - own.left))) / 10;
  }
  const kept = stretches.filter((one) => !one.isCut);
  const ticks = kept.flatMap((one) => ticksOf(one, kept.length > 1)).filter(({ time }) => x(time) < right - 24);
  return { x, ticks, cuts: stretches.filter((one) => one.isCut) };
}
