// Keeps the page fresh: loads on a timer, and whenever the choice changes.

import { Refusal, forgetToken, hasToken, keepToken, load } from "./api.js";
import { chosen } from "./choice.js";
import { byId } from "./dom.js";
import { showPicture, showPulse, showSignIn, showTrouble } from "./screen.js";

const SHORTEST_WAIT_MS = 2000;
const LONGEST_WAIT_MS = 10_000;
const REST_FACTOR = 4; // a slow answer earns the server a rest this many times as long

let last = null;
let latestRequest = 0;
let timer;
let paused = false;

function redraw() {
  if (last) showPicture(last.picture, { ...last.choice, view: chosen().view });
}

function showOutcome({ picture, failure }, choice) {
  if (failure?.status === 401) {
    last = null;
    showTrouble(null);
    showSignIn(hasToken());
    forgetToken();
  } else if (failure) {
    const what = failure instanceof Refusal ? `The server answered: ${failure.message}.` : "The connection is lost.";
    showTrouble(`${what} ${last ? "These figures are the last that arrived. " : ""}Trying again…`);
    showPulse("offline");
  } else {
    last = { picture, choice };
    showTrouble(null);
    showPulse(paused ? "paused" : "live");
    redraw();
  }
}

async function refresh() {
  clearTimeout(timer);
  const [request, choice, began] = [++latestRequest, chosen(), performance.now()];
  const outcome = await load(choice).then((picture) => ({ picture }), (failure) => ({ failure }));
  if (request !== latestRequest) return;
  byId("dashboard").removeAttribute("aria-busy");
  if (outcome.failure ? outcome.failure.status !== 401 : !paused) {
    const halfWindow = 500 * (outcome.picture?.status.window_seconds ?? 0);
    const rest = REST_FACTOR * (performance.now() - began);
    timer = setTimeout(refreshIfWatched, Math.max(SHORTEST_WAIT_MS, Math.min(halfWindow, LONGEST_WAIT_MS), rest));
  }
  showOutcome(outcome, choice);
}

function refreshIfWatched() {
  if (!document.hidden && !paused && byId("sign-in").hidden) refresh();
}

byId("pause").addEventListener("click", () => {
  paused = !paused;
  if (paused) showPulse("paused");
  else refresh();
});

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(byId("token").value.trim());
  event.target.reset();
  refresh();
});

addEventListener("hashchange", () => {
  const [dashboard, choice] = [byId("dashboard"), chosen()];
  const isLoaded = last && ["range", "router", "top"].every((name) => last.choice[name] === choice[name]);
  if (isLoaded && !dashboard.hasAttribute("aria-busy")) {
    redraw();
  } else {
    dashboard.setAttribute("aria-busy", "true");
    refresh();
  }
});

document.addEventListener("visibilitychange", refreshIfWatched);
new ResizeObserver(() => requestAnimationFrame(redraw)).observe(byId("plot"));
refresh();
