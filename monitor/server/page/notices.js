// The sentences that qualify all that is on the page.

import { sentence } from "./api.js";
import { lately, link } from "./choice.js";
import { html, show } from "./dom.js";
import { marksOf } from "./events.js";
import { secondsIn } from "./headline.js";
import { someOf } from "./names.js";
import { counted, duration } from "./numbers.js";
import { askedSpan } from "./questions.js";
import { asShown, lengthOf, overlaps } from "./series.js";
import { isRepeated, missingRouters, samplingNotice, shortfalls } from "./shortfalls.js";
import { edgesOf, moment, period, secondsOf } from "./times.js";

const COVERED_SHARE = 0.95;
const WIDER_FIXED = 1.1; // The figures' time may be so many times as long as the range before that is said.
const WIDER_LIVE = 1.5;
const MOST_FIRING = 3;

const notice = (tone, ...words) => html("p", { class: `notice ${tone}` }, words);

/** How the time of the figures differs from the range. */
function ofTime(choice, total, status) {
  if (!total.start || choice.range === "now") return [];
  const [asked, covered, oldest] = [askedSpan(choice, total), edgesOf(total), secondsOf(status.oldest)];
  const length = lengthOf([asked]);
  const isShort = choice.range !== "all" && secondsIn(total) < COVERED_SHARE * length;
  const isWider = lengthOf([covered]) > (choice.range ? WIDER_LIVE : WIDER_FIXED) * length;
  const before =
    oldest < Math.min(asked.start, covered.start)
      ? [`History goes back to ${moment(oldest)}. `, link(lately("all"), {}, "Show all of it")]
      : oldest > asked.start && `History begins at ${moment(oldest)}.`;
  return [
    isShort &&
      notice("", `Reports cover only ${duration(secondsIn(total))} of this range of ${duration(length)}. `, before),
    isWider &&
      notice("", `History has no shorter steps here, so the figures are of ${period(covered.start, covered.end)}.`),
  ];
}

function ofCounting(total, status, series) {
  const steps = series?.steps.filter((step) => overlaps(step, edgesOf(total))) ?? [];
  const missing = missingRouters([total, ...steps.map((step) => step.window)]);
  const warnings = [
    ...shortfalls([asShown(total, status.role === "daemon")]),
    missing.length > 0 && `Some of this time has no report from ${someOf(missing)}.`,
    total.truncated && "Some of this range is no longer kept, or was left out.",
    isRepeated(total) && "Totals are the busiest router's, so the true ones may be larger.",
  ].filter(Boolean);
  const sampling = samplingNotice(total);
  return [warnings.length > 0 && notice("warn", warnings.join(" ")), sampling && notice("", sampling)];
}

function ofAlerts(alerts, router) {
  const firing = marksOf(null, alerts, router).filter((mark) => mark.isFiring);
  return [
    firing.slice(0, MOST_FIRING).map((mark) => notice("bad", mark.text, ". ", link(mark.changes, {}, "Show it"))),
    firing.length > MOST_FIRING && notice("bad", `${counted(firing.length - MOST_FIRING, "more alert")} firing.`),
  ];
}

export function showNotices({ choice, parts, failures, isRefining }, status, series) {
  const { total, alerts } = parts;
  const stale =
    total && ["total", "series", "host", "alerts"].map((name) => parts[name] && failures[name]).find(Boolean);
  const isRough = total?.rough || series?.rough;
  show(
    "notices",
    choice.mistakes.length > 0 &&
      notice("warn", `This link has parts that are not understood, and are left out: ${choice.mistakes.join(", ")}.`),
    stale && notice("warn", sentence("Some figures are not fresh", stale)),
    total && failures.now && notice("warn", sentence("The present rates are not known", failures.now)),
    ofAlerts(alerts, choice.router),
    total && [ofTime(choice, total, status), ofCounting(total, status, series)],
    isRough &&
      notice(
        "",
        `This is a first, rough answer, with wider bounds.${isRefining ? " The full one is on its way…" : ""}`,
      ),
  );
}
