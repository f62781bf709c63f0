// Decides what is on the screen: the dashboard, a message in its place, or the request for a token.

import { showAccuracy } from "./accuracy.js";
import { showChart } from "./chart.js";
import { chosenView, linkTo } from "./choice.js";
import { showControls, showViews } from "./controls.js";
import { byId, html, show } from "./dom.js";
import { showHeadline } from "./headline.js";
import { period, secondsOf } from "./numbers.js";
import { paletteOf } from "./palette.js";
import { showRouters } from "./routers.js";
import { showTop } from "./top.js";

function reveal(shown) {
  for (const id of ["placeholder", "sign-in", "dashboard"]) byId(id).hidden = id !== shown;
  byId("controls").hidden = shown === "sign-in";
}

function showNothing(router) {
  const [title, advice] = router
    ? [`Nothing from ${router} in this range`, html("a", { href: linkTo({ router: "" }) }, "Show all routers")]
    : ["No reports yet", ["Start a daemon with ", html("code", {}, "flowtally run --send URL"), " to fill this page."]];
  show("placeholder", html("h2", {}, title), html("p", { class: "muted" }, advice));
  reveal("placeholder");
}

export function showPicture(picture, choice) {
  const { status, total, windows } = picture;
  show("role", status.role, total?.start && ` · ${period(secondsOf(total.start), secondsOf(total.end))}`);
  showControls(status, choice);
  if (!total?.views?.length) {
    showNothing(choice.router);
    return;
  }
  const view = chosenView(total.views, choice.view);
  const palette = paletteOf(total.classes, view.by);
  reveal("dashboard");
  showHeadline(picture);
  showChart(windows, palette, view.by);
  showViews(total.views, view);
  showTop(total, view, palette);
  showAccuracy(picture, palette);
  showRouters(status, choice.router);
}

export function showSignIn(refused) {
  reveal("sign-in");
  byId("refused").hidden = !refused;
  byId("token").focus();
}

/** Say what is wrong above the last picture, or with null that nothing is. */
export function showTrouble(text) {
  show("trouble", text);
  byId("trouble").hidden = !text;
}

export function showPulse(state) {
  show("pause", state);
  document.body.dataset.pulse = state;
}
