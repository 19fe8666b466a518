// Requests and event streams. Paths are relative to wherever the gateway is mounted.

import { askForKey, currentKey } from "./key.js";

const ROOT = new URL("..", import.meta.url);
export const STREAM = { Accept: "text/event-stream" };

export class ApiError extends Error {
  constructor(message, status = 0, retryAfter = 0) {
    super(message);
    this.status = status;
    this.retryAfter = retryAfter;
  }
}

export const urlOf = (path) => new URL(path, ROOT).href;

/** A template tag that escapes each value as one segment of a path. */
export const route = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export async function request(path, options = {}) {
  const { body, method = body ? "POST" : "GET", signal } = options;
  const key = currentKey();
  const headers = {
    Accept: "application/json",
    ...(body && { "Content-Type": "application/json" }),
    ...(key && { Authorization: `Bearer ${key}` }),
    ...options.headers,
  };
  const init = { method, headers, signal, body: body && JSON.stringify(body), cache: "no-store" };
  const response = await fetch(urlOf(path), init).catch(() => {
    throw new ApiError("The server cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401 && (key !== currentKey() || (await askForKey()))) return request(path, options);
  const problem = await response.json().catch(() => null);
  const detail = problem?.detail ?? `The server answered ${response.status}.`;
  throw new ApiError(detail, response.status, Number(response.headers.get("Retry-After")) || 0);
}

export const fetchJson = async (path, options) => (await request(path, options)).json();

/** Not `randomUUID`, which a page has only over HTTPS. */
export const newId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** Start a task. Its key makes it safe to send again, when the reply is lost or asks for that. */
export async function postTask(path, body) {
  const headers = { "Idempotency-Key": newId() };
  for (let failures = 0; ; failures++) {
    try {
      return await fetchJson(path, { body, headers });
    } catch (error) {
      if (failures === 3 || ![0, 429, 502, 503, 504].includes(error.status ?? 0)) throw error;
      await sleep(Math.max((error.retryAfter ?? 0) * 1000, 250 * 2 ** failures));
    }
  }
}

/** A response's server-sent events, as `{id, data}` with the data still text. */
export async function* events(response) {
  if (!response.body) return;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  try {
    for (let chunk; !(chunk = await reader.read()).done;) {
      const blocks = (rest + chunk.value).split("\n\n");
      rest = blocks.pop();
      for (const lines of blocks.map((block) => block.split("\n"))) {
        const field = (name) => lines.find((line) => line.startsWith(name))?.slice(name.length);
        if (field("data: ")) yield { id: field("id: "), data: field("data: ") };
      }
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

/**
 * Follow an endless stream, and resume it after each drop. Rejects only if the server refuses it for good.
 * A tab out of sight lets go, because a browser has just six connections for all of a server's tabs.
 */
export async function follow(path, onFrame, onConnected = () => {}) {
  let last;
  for (let failures = 0; ; failures++) {
    while (document.hidden) await visibilityChange();
    const leaving = new AbortController();
    const { signal } = leaving;
    document.addEventListener("visibilitychange", () => leaving.abort(), { signal });
    try {
      const response = await request(path, {
        headers: { ...STREAM, ...(last && { "Last-Event-ID": last }) },
        signal,
      });
      onConnected(true);
      for await (const { id, data } of events(response)) {
        failures = 0;
        last = id ?? last;
        onFrame(JSON.parse(data), parseInt(last));
      }
    } catch (error) {
      if (error.status >= 400 && error.status < 500 && error.status !== 429) throw error;
    }
    if (signal.aborted) continue;
    leaving.abort();
    onConnected(false);
    await sleep(Math.min(250 * 2 ** failures, 4000));
  }
}

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

const visibilityChange = () =>
  new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
