// Runs a task again and again, never twice at once.

/** The task gets a signal, and gives the milliseconds until its next run, or null for none. */
export function repeating(task, isResting) {
  let timer;
  let controller;

  function stop() {
    clearTimeout(timer);
    controller?.abort();
  }

  /** Runs it now, in place of any run that is under way. */
  async function run() {
    stop();
    controller = new AbortController();
    const { signal } = controller;
    try {
      const waitMs = await task(signal);
      if (!signal.aborted && waitMs !== null) timer = setTimeout(() => isResting() || run(), waitMs);
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }

  return { run, stop };
}
