// Requests to the server. Their addresses are relative, and so carry the token.

import { byId, pause } from "./dom.js";

/** The server gave no answer, so an edit may or may not have been made. */
export class Unreachable extends Error {}

const LONGEST_SILENCE_MS = 10000;
const RETRY_MS = 1500;
let overdue = 0;

/** It sends the event "change". */
export const connection = Object.assign(new EventTarget(), { isLost: false });

export const addressOf = (name, fields) =>
  `${name}?${new URLSearchParams({ ask: JSON.stringify(fields) })}`;

export const ask = (name, fields = {}) => request(addressOf(name, fields), {});

export const send = (name, fields) =>
  request(name, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(fields),
  });

/**
 * Wait for an answer that should come at once. A tunnel that has stalled gives no error, only
 * silence. The request is not given up, since a second try could overtake it.
 */
export async function promptly(answer) {
  let isOverdue = false;
  const timer = setTimeout(() => {
    isOverdue = true;
    overdue += 1;
    lost("The viewer does not answer. Check that it runs, and any SSH tunnel.");
  }, LONGEST_SILENCE_MS);
  try {
    return await answer;
  } finally {
    clearTimeout(timer);
    if (isOverdue) overdue -= 1;
  }
}

async function request(address, options) {
  let response;
  let content;
  try {
    response = await fetch(address, options);
    content = await response.arrayBuffer();
  } catch {
    throw lost("The connection to the viewer is lost. Check that it runs, and any SSH tunnel.");
  }
  if (response.status === 403) {
    throw lost("The viewer was started anew. Open the address that it printed.");
  }
  setLost(overdue > 0);
  const answer = decoded(content, response.headers.get("Content-Type"));
  if (!response.ok) throw new Error(answer.error ?? `The viewer answered ${response.status}.`);
  return answer;
}

/** Repeat `work` for as long as the server cannot be reached. */
export async function persistently(work) {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      await pause(RETRY_MS);
    }
  }
}

function lost(reason) {
  byId("connection").textContent = `${reason} Until then nothing can be saved.`;
  setLost(true);
  return new Unreachable(reason);
}

function setLost(isLost) {
  if (connection.isLost === isLost) return;
  connection.isLost = isLost;
  byId("connection").hidden = !isLost;
  connection.dispatchEvent(new Event("change"));
}

function decoded(content, type) {
  const parse = (bytes) => JSON.parse(new TextDecoder().decode(bytes));
  if (type === "application/json") return parse(content);
  if (type !== "application/octet-stream") return new Blob([content], { type });
  const end = 4 + new DataView(content).getUint32(0, true);
  return { ...parse(content.slice(4, end)), numbers: content.slice(end) };
}
