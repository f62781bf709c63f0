// Keeps the page fresh. The status is asked for apart from all else, so that a hang shows while a range is slow.

import { Refusal, forgetToken, get, hasToken, keepToken } from "./api.js";
import { chosen } from "./choice.js";
import { byId } from "./dom.js";
import { Picture } from "./loading.js";
import { repeating } from "./repeating.js";
import { showPicture, showPulse, showSignIn, showTrouble, showWaiting } from "./screen.js";

const STATUS_WAIT_MS = 2000;
const STATUS_PATIENCE_MS = 4000;

let status = null;
let picture = new Picture(chosen(), null, redraw);
let isConnected = false;
let isPaused = false;

const isResting = () => document.hidden || isPaused;
const ranges = repeating((signal) => picture.refresh(status, signal), isResting);
const present = repeating((signal) => picture.refreshNow(status, signal), isResting);
const pulse = repeating(askStatus, () => document.hidden || (isPaused && isConnected));

function redraw() {
  if (status) showPicture(picture, status, isConnected);
}

function load() {
  ranges.run();
  present.run();
}

function rest() {
  ranges.stop();
  present.stop();
}

async function askStatus(signal) {
  try {
    status = await get("status", {}, signal, STATUS_PATIENCE_MS);
  } catch (failure) {
    signal.throwIfAborted();
    return lose(failure);
  }
  if (!isConnected && (!isPaused || picture.isBusy)) load();
  isConnected = true;
  showTrouble(null);
  showPulse(isPaused ? "paused" : "live");
  redraw();
  return STATUS_WAIT_MS;
}

function lose(failure) {
  isConnected = false;
  rest();
  if (failure.status === 401) {
    [status, picture] = [null, new Picture(chosen(), null, redraw)];
    showTrouble(null);
    showSignIn(hasToken());
    forgetToken();
    return null;
  }
  const what = failure instanceof Refusal ? "The server refuses to answer" : "The connection is lost";
  showTrouble(`${what}: ${failure.message}. ${status ? "These figures are the last that arrived. " : ""}Trying again…`);
  showPulse("offline");
  redraw();
  return STATUS_WAIT_MS;
}

function resume() {
  if (!byId("sign-in").hidden) return;
  isConnected = false; // So the next status that arrives loads all the rest.
  pulse.run();
}

byId("pause").addEventListener("click", () => {
  isPaused = document.body.dataset.pulse === "live";
  if (!isPaused) resume();
  else {
    if (!picture.isBusy) rest();
    showPulse("paused");
  }
});

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  keepToken(byId("token").value.trim());
  event.target.reset();
  showWaiting();
  resume();
});

addEventListener("hashchange", () => {
  const [before, choice] = [picture.choice, chosen()];
  getSelection().removeAllRanges();
  if (JSON.stringify({ ...before, tz: "" }) === JSON.stringify({ ...choice, tz: "" })) {
    picture.choice = picture.shownChoice = choice;
  } else {
    rest();
    picture = new Picture(choice, picture, redraw);
    if (isPaused) resume();
    else if (isConnected) load();
  }
  redraw();
});

document.addEventListener("visibilitychange", () => document.hidden || (isPaused && isConnected) || resume());
new ResizeObserver(() => requestAnimationFrame(redraw)).observe(byId("plot"));
pulse.run();
