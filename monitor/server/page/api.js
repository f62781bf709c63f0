// Asks the server. URLs are relative, so that the page works under a proxy's prefix.

const TOKEN = "flowtally-token";
const PATIENCE_MS = 125_000; // The server itself gives up after two minutes.

/** The server answered with an error of its own. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Nothing came from the server: it is away, it hangs, or a proxy answered in its place. */
export class NoAnswer extends Error {}

export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;
export const keepToken = (token) => sessionStorage.setItem(TOKEN, token);
export const forgetToken = () => sessionStorage.removeItem(TOKEN);

async function fetchText(route, parameters, signal, patienceMs) {
  const given = Object.entries(parameters).filter(([, value]) => value || value === 0);
  // A header holds bytes, and the server compares UTF-8.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem(TOKEN) ?? ""));
  const patience = AbortSignal.timeout(patienceMs);
  try {
    const response = await fetch(`api/${route}?${new URLSearchParams(given)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: signal ? AbortSignal.any([signal, patience]) : patience,
    });
    return { response, text: await response.text() };
  } catch {
    signal?.throwIfAborted();
    throw new NoAnswer(patience.aborted ? "the server does not answer" : "the server cannot be reached");
  }
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

/** The route's JSON, or its text if CSV was asked for. */
export async function get(route, parameters = {}, signal = null, patienceMs = PATIENCE_MS) {
  const { response, text } = await fetchText(route, parameters, signal, patienceMs);
  const body = response.ok && parameters.format === "csv" ? text : parsed(text);
  if (response.ok && body !== null) return body;
  if (typeof body?.error === "string") throw new Refusal(response.status, body.error);
  throw new NoAnswer(`a proxy answered in the server's place, with status ${response.status}`);
}

/** A failure's cause after some words, with one mark at its end. */
export const sentence = (words, { message }) => `${words}: ${message}${/[.?]$/.test(message) ? "" : "."}`;
