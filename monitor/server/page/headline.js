// The figures at the top of the page.

import { html, show } from "./dom.js";
import { someOf } from "./names.js";
import { amount, counted, duration, marked, rate, scaled, share, shortCount } from "./numbers.js";
import { holes, isGlance, lengthOf, overlaps } from "./series.js";
import { isRepeated } from "./shortfalls.js";
import { briefly, edgesOf } from "./times.js";

/** The time that rates are over. What no report covers is left out, since it is not known to have been idle. */
export const secondsIn = (answer) => answer.traffic_seconds ?? answer.covered_seconds ?? lengthOf([edgesOf(answer)]);

/** A rate of some of an answer's traffic, as text. */
export function rateIn(answer, size, by, exact = true) {
  return secondsIn(answer) > 0 ? marked(rate(size / secondsIn(answer), by), exact) : "–";
}

const isExact = (answer) => answer.matched?.exact ?? (answer.totals_exact || isRepeated(answer));

function figure(id, title, value, detail, warn = false) {
  const [number, ...unit] = value.split(" ");
  return html(
    "div",
    { id: `figure-${id}` },
    html("dt", {}, title),
    html("dd", { class: warn ? "value warn" : "value" }, number, " ", html("small", {}, unit.join(" "))),
    html("dd", { class: "detail" }, detail),
  );
}

function nowFigure(now, role) {
  if (!now?.start) return figure("now", role === "daemon" ? "Now" : "Newest window", "…", "");
  const [whole, { start, end }] = [now.matched ?? now, edgesOf(now)];
  const when = isGlance(now) ? `last ${duration(end - start)}` : `${duration(end - start)} to ${briefly(end, end)}`;
  const title = isGlance(now) ? "Now" : "Newest window";
  return figure(
    "now",
    title,
    rateIn(now, whole.bytes, "bytes", isExact(now)),
    `${rateIn(now, whole.packets, "packets")}, ${when}`,
  );
}

function sizeFigure(total) {
  const { matched, sized_by: by } = total;
  const value = marked(scaled((matched ?? total).bytes, "B"), isExact(total));
  const time = `${total.byte_layer === "ip" ? "of IP " : ""}in ${duration(secondsIn(total) || 0)}`;
  if (!matched) return figure("bytes", "Traffic", value, time);
  const bounds = matched.exact ? "" : `, ${amount(matched.low, by)} to ${amount(matched.high, by)}`;
  return figure("bytes", "The slice", value, `${share(matched[by], total[by])} of the ${by}${bounds}`);
}

function rateFigure(total, steps) {
  const { bytes } = total.matched ?? total;
  const busiest = steps.reduce((most, step) => (step.bytesRate > most.bytesRate ? step : most), steps[0]);
  // An open window was asked for twice, so its step can be a little below the mean.
  const most = busiest && rate(Math.max(busiest.bytesRate, bytes / secondsIn(total)), "bytes");
  const peak = most ? `peak ${most}, over ${duration(lengthOf([busiest])).replace(/(\d) /g, "$1\u00a0")}` : "";
  return figure("rate", "Mean rate", rateIn(total, bytes, "bytes", isExact(total)), peak);
}

function routersFigure(standings) {
  const absent = standings.filter((one) => one.tone === "bad").map((one) => one.name);
  const isReplayed = standings.length > 0 && standings.every((one) => one.replayed);
  const detail = absent.length ? `without ${someOf(absent, 2)}` : "none missing";
  const count = `${standings.length - absent.length} of ${counted(standings.length, "router")}`;
  return figure("routers", isReplayed ? "Replayed" : "Reporting now", count, detail, absent.length > 0);
}

export function showHeadline({ choice, total, now, series, standings, role }) {
  const [whole, covered] = [total.matched ?? total, edgesOf(total)];
  const steps = series?.steps.filter((step) => choice.range || overlaps(step, covered)) ?? [];
  const uncovered =
    steps.length && choice.range !== "now"
      ? lengthOf(holes(steps, { start: steps[0].start, end: steps.at(-1).end }))
      : 0;
  const { dropped_packets: dropped, gap_seconds: away } = total;
  const gaps = [away && "interface away", uncovered && "no report"].filter(Boolean).join(", ");
  show(
    "headline",
    (choice.range && nowFigure(choice.range === "now" ? total : now, role)) || null,
    sizeFigure(total),
    choice.range !== "now" && rateFigure(total, steps),
    figure(
      "packets",
      "Packets",
      marked(shortCount(whole.packets), isExact(total)),
      rateIn(total, whole.packets, "packets"),
    ),
    figure("dropped", "Dropped", shortCount(dropped), `${share(dropped, total.packets + dropped)} of packets`, dropped),
    figure("gaps", "Gaps", duration(away + uncovered), gaps || "no time left out", gaps),
    routersFigure(standings),
  );
}
