// Loads the picture for one choice, part by part, so that the quick ones do not wait for the slow.

import { NoAnswer, Refusal } from "./api.js";
import * as questions from "./questions.js";
import { edgesOf } from "./times.js";

const SHORTEST_WAIT_MS = 2000;
const LONGEST_WINDOW_WAIT_MS = 10_000;
const NOW_WAIT_MS = 1000;
const PAST_WAIT_MS = 60_000; // Late reports can still change a range that is over.
const REST_FACTOR = 4; // A slow answer earns the server a rest this many times as long.
const SIDE_REST_FACTOR = 10;
const REFRESHES_IN_A_RANGE = 500;
const NOW_ROWS = 100;
const TRAIL_LENGTH = 600;

const MAIN_PARTS = ["total", "series", "host"];
const SIDE_PARTS = ["events", "usage"];
const ASKERS = {
  total: (asking, signal) => questions.askTotal(asking, signal),
  series: questions.askSeries,
  host: questions.askHost,
  alerts: questions.askAlerts,
  events: questions.askEvents,
  usage: questions.askUsage,
};

export class Picture {
  /** Until its own parts arrive, it shows those of the picture before. `onChange` is called as each does. */
  constructor(choice, before, onChange) {
    this.choice = choice;
    this.parts = { ...before?.parts, now: null };
    this.failures = {};
    this.awaited = new Set(Object.keys(ASKERS));
    this.trail = []; // These are the answers about the last seconds, oldest first.
    this.views = before?.views;
    this.shownChoice = before?.shownChoice ?? choice; // The total is of this one.
    this.onChange = onChange;
    this.sideDueMs = 0;
  }

  get view() {
    return this.choice.view || (this.views?.[0] ?? "flow");
  }

  /** The parts that are rough, and whose full answers are still to come. */
  get roughParts() {
    return MAIN_PARTS.filter((name) => this.parts[name]?.rough && !this.failures[name]);
  }

  get isBusy() {
    return this.awaited.size > 0 || this.roughParts.length > 0;
  }

  isUnanswered(names) {
    return names.some((name) => this.failures[name] instanceof NoAnswer);
  }

  asking(status, rough = 0) {
    return { choice: this.choice, view: this.view, status, rough };
  }

  /** A part that got no answer keeps what it had of this choice, but an old rate must not pass for the present one. */
  async load(name, ask) {
    try {
      this.parts[name] = await ask();
      delete this.failures[name];
    } catch (failure) {
      if (!(failure instanceof Refusal || failure instanceof NoAnswer)) throw failure;
      if (failure instanceof Refusal || this.awaited.has(name) || name === "now") this.parts[name] = null;
      this.failures[name] = failure;
    }
    this.awaited.delete(name);
    if (name === "total") this.shownChoice = this.choice;
    this.onChange();
  }

  async loadAll(names, asking, signal) {
    for (const name of names) {
      const { total } = this.parts;
      await this.load(name, () =>
        total || name === "total" || name === "alerts" ? ASKERS[name](asking, signal, total) : null,
      );
    }
  }

  async learnViews(signal) {
    this.views ??= await questions.askViews(signal).catch(() => signal.throwIfAborted());
  }

  /** All that is about the range. A long one is first answered roughly. It gives the time until the next refresh. */
  async refresh(status, signal) {
    const [began, isNow] = [performance.now(), this.choice.range === "now"];
    const isFirst = this.awaited.has("series") || !this.parts.total;
    await this.learnViews(signal);
    const main = isNow && !isFirst ? ["series"] : MAIN_PARTS;
    await this.loadAll([...main, "alerts"], this.asking(status, Number(isFirst)), signal);
    const mainMs = performance.now() - began;
    if (performance.now() >= this.sideDueMs || this.isUnanswered(SIDE_PARTS)) {
      await this.loadAll(SIDE_PARTS, this.asking(status), signal);
      this.sideDueMs = performance.now() + SIDE_REST_FACTOR * (performance.now() - began - mainMs);
    }
    const refiningBegan = performance.now();
    await this.loadAll(this.roughParts, this.asking(status), signal);
    return Math.max(this.usualWaitMs(status), REST_FACTOR * (mainMs + performance.now() - refiningBegan));
  }

  usualWaitMs(status) {
    const { total } = this.parts;
    if (!total || this.failures.total || this.isUnanswered(Object.keys(ASKERS))) return SHORTEST_WAIT_MS;
    const { start, end } = edgesOf(total);
    if (this.choice.end !== null && end >= this.choice.end) return PAST_WAIT_MS;
    const forWindows = Math.min(500 * status.window_seconds, LONGEST_WINDOW_WAIT_MS);
    return Math.max(
      SHORTEST_WAIT_MS,
      forWindows,
      Math.min((1000 * (end - start)) / REFRESHES_IN_A_RANGE || 0, 10 * PAST_WAIT_MS),
    );
  }

  /** The last few seconds, for as long as the range reaches the present. */
  async refreshNow(status, signal) {
    if (!this.choice.range) return null;
    const began = performance.now();
    if (!this.views || !status.newest || (this.awaited.has("total") && this.choice.range === "now"))
      return NOW_WAIT_MS / 4;
    if (this.choice.range === "now") {
      await this.loadAll(["total", "host"], this.asking(status), signal);
      this.parts.now = this.failures.total ? null : this.parts.total;
      if (this.parts.now) this.trail = [...this.trail, this.parts.now].slice(-TRAIL_LENGTH);
      this.onChange();
    } else {
      const question = { top: NOW_ROWS, highlights: null };
      await this.load("now", () => questions.askNow(this.asking(status), signal, question));
    }
    const tookMs = performance.now() - began;
    return status.role === "daemon" ? NOW_WAIT_MS : Math.max(SHORTEST_WAIT_MS, REST_FACTOR * tookMs);
  }
}
