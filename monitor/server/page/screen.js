// Decides what is on the screen: the dashboard, a message in its place, or the request for a token.

import { showAccuracy } from "./accuracy.js";
import { NoAnswer, sentence } from "./api.js";
import { showChart } from "./chart.js";
import { lately, link } from "./choice.js";
import { showControls } from "./controls.js";
import { byId, html, message, show } from "./dom.js";
import { marksOf, showEvents } from "./events.js";
import { showExporters } from "./exporters.js";
import { showHeadline } from "./headline.js";
import { showHost } from "./host.js";
import { showNetworks } from "./networks.js";
import { showNotices } from "./notices.js";
import { paletteOf } from "./palette.js";
import { showRouters, standingsOf } from "./routers.js";
import { withTrail } from "./series.js";
import { edgesOf, period, secondsOf, useZone } from "./times.js";
import { showTop } from "./top.js";

// Each card, and the part of the picture that it waits for.
const CARDS = { headline: "total", top: "total", traffic: "series", host: "host", events: "events", networks: "usage" };

function reveal(shown) {
  for (const id of ["placeholder", "sign-in", "dashboard"]) byId(id).hidden = id !== shown;
  byId("toolbar").hidden = shown !== "dashboard";
  byId("pause").hidden = shown === "sign-in";
}

function showPlaceholder(title, ...advice) {
  show("placeholder", html("h2", {}, title), html("p", { class: "muted" }, advice));
  reveal("placeholder");
}

export const showWaiting = () => showPlaceholder("Loading…");

/** What stands in the place of the rows, with the ways out. */
function noAnswer({ choice, failures }, status) {
  const failure = failures.total;
  const isEmpty = failure.status === 404 && failure.message.startsWith("there is no data");
  const history = status.oldest && `History covers ${period(secondsOf(status.oldest), secondsOf(status.newest))}.`;
  const ways = [
    isEmpty && link(lately("all"), {}, "Show all of it"),
    choice.router && link({ router: "" }, {}, "Show all routers"),
    choice.slice && link({ where: [] }, {}, "Clear the slice"),
    !isEmpty && (choice.view || choice.by) && link({ view: "", by: "" }, {}, "Show the usual view"),
    !isEmpty && !choice.range && link(lately("15m"), {}, "Show the last 15 minutes"),
  ];
  const words = isEmpty
    ? [`There is no report ${choice.router ? `from ${choice.router} ` : ""}in this range. `, history]
    : html("span", { class: "bad", role: "alert" }, sentence("No answer", failure));
  return message(words, html("span", { class: "ways" }, ways));
}

export function showPicture(picture, status, isConnected) {
  const { choice, shownChoice, parts, awaited } = picture;
  const { total, now } = parts;
  // While the connection is lost, one line says so for all parts.
  const failures = Object.fromEntries(
    Object.entries(picture.failures).filter(([, one]) => isConnected || !(one instanceof NoAnswer)),
  );
  useZone(choice.tz);
  const covered = total?.start && edgesOf(total);
  show("role", status.role, covered && ` · ${period(covered.start, covered.end)}`);
  document.body.toggleAttribute("data-working", isConnected && picture.isBusy);
  if (!total && !status.routers.some((one) => one.last_seen) && !status.oldest) {
    const advice = ["Start a daemon with ", html("code", {}, "flowtally run --send URL"), " to fill this page."];
    return showPlaceholder("No reports yet", advice);
  }
  if (!total && !picture.failures.total) return showWaiting();

  reveal("dashboard");
  byId("dashboard").toggleAttribute("data-empty", !total);
  byId("slice").setAttribute("aria-invalid", Boolean(failures.total?.message.startsWith("where:")));
  for (const [id, part] of Object.entries(CARDS)) byId(id).setAttribute("aria-busy", awaited.has(part));
  showControls(picture, status);
  const series = parts.series && withTrail(parts.series, awaited.has("series") ? [] : picture.trail);
  const ownSeries = awaited.has("series") === awaited.has("total") ? series : null;
  const standings = standingsOf(status, choice.range ? now : null);
  showRouters(standings, choice.router);
  showNotices({ choice: shownChoice, parts, failures, isRefining: picture.roughParts.length > 0 }, status, ownSeries);
  if (!total) {
    show("top-title", "No rows");
    return show("rows", noAnswer(picture, status));
  }
  const palette = paletteOf(total.classes, total.sized_by);
  const marks = marksOf(awaited.has("events") ? null : parts.events, parts.alerts, choice.router);
  showHeadline({ choice: shownChoice, total, now, series: ownSeries, standings, role: status.role });
  showChart(series, covered, shownChoice, marks, failures.series);
  showEvents(
    marks,
    parts.events,
    shownChoice.range === "now" ? series?.span : covered,
    awaited.has("events"),
    failures.events,
  );
  showHost(parts.host);
  showTop({ total, now: shownChoice.range === "now" ? null : now, palette, series: ownSeries });
  showNetworks(parts.usage, failures.usage, choice);
  showExporters(total, status);
  showAccuracy(total, ownSeries?.windows ?? [], palette);
}

export function showSignIn(refused) {
  reveal("sign-in");
  byId("refused").hidden = !refused;
  byId("token").focus();
}

/** Says what is wrong above the last picture, or with null that nothing is. */
export function showTrouble(text) {
  show("trouble", text);
  byId("trouble").hidden = !text;
}

export function showPulse(state) {
  show("pause", state);
  byId("pause").title = { live: "Pause refreshing", paused: "Resume refreshing", offline: "Try again now" }[state];
  document.body.dataset.pulse = state;
}
