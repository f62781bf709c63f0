// Asks the server. URLs are relative, so that the page works under a proxy's prefix.

import { RANGES } from "./choice.js";

const TOKEN = "flowtally-token";
const PATIENCE_MS = 30_000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

async function get(route, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== null && value !== ""));
  // A header holds bytes, and the server compares UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(TOKEN) ?? ""));
  const response = await fetch(`api/${route}?${query}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `status ${response.status}`);
}

/** All that the page shows. `total` is null when there is nothing for this choice. */
export async function load({ range, router, top }) {
  const status = await get("status");
  const nothing = { status, total: null, windows: [] };
  if (!status.routers.some((one) => one.last_seen && (!router || one.name === router))) return nothing;
  const seconds = RANGES.get(range);
  try {
    const [total, windows, open] = await Promise.all([
      get("top", { seconds, router, top }),
      get("windows", { seconds, router, top: 0 }),
      status.role === "daemon" ? get("current", { router, top: 0 }) : null,
    ]);
    if (open && !windows.some((closed) => closed.end > open.start)) windows.push({ ...open, open: true });
    // A daemon calls a window partial when it is short or has a gap, and the page shows both as what they are.
    if (open) for (const window of [total, ...windows]) window.partial = false;
    return { status, total, windows };
  } catch (failure) {
    if (failure.status === 404) return nothing;
    throw failure;
  }
}
