// Names come from uploads, so they only ever reach the page as text nodes. All addresses are relative, for proxies.

import { inPageWords } from "./wording.js";

const POLL_MS = 400;

export const $ = (id) => document.getElementById(id);
export const isActive = (job) => job.state === "queued" || job.state === "running";
export const jobUrl = (id, ...parts) => ["v1/jobs", ...[id, ...parts.flatMap((part) => part.split("/"))].map(encodeURIComponent)].join("/");
export const counted = (count, one, several = `${one}s`) => `${count} ${count === 1 ? one : several}`;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function row(...cells) {
  return element("tr", {}, ...cells.map((cell) => (cell.tagName === "TD" ? cell : element("td", {}, cell))));
}

export const isWarning = (diagnostic) => diagnostic.level === "warning";

export function diagnosticItems(diagnostics) {
  return diagnostics.map((one) =>
    element("li", { className: isWarning(one) ? "warning" : "", title: one.code }, (isWarning(one) ? "warning: " : "") + inPageWords(one.text)),
  );
}

export function showError(message) {
  $("error").hidden = !message;
  $("error").textContent = inPageWords(message || "");
}

// For what the user asked for: on a small screen, its failure would else be out of sight.
export function guarded(action) {
  return async (...values) => {
    try {
      await action(...values);
    } catch (error) {
      showError(error.message);
      $("error").scrollIntoView({ block: "nearest" });
    }
  };
}

export async function request(path, init) {
  const response = await fetch(path, init);
  if (response.status === 401) $("sign-in").hidden = false;
  if (response.ok) return response;
  const body = await response.json().catch(() => ({ error: `The server answered ${response.status}.` }));
  throw Object.assign(new Error(response.status === 401 ? "" : body.error), { status: response.status });
}

export const api = async (path, init) => (await request(path, init)).json();

export async function follow(id, onStatus) {
  for (;;) {
    try {
      const job = await api(jobUrl(id));
      onStatus(job);
      if (!isActive(job)) return job;
    } catch (error) {
      // A server that restarts keeps its jobs, so only a refusal ends the wait.
      if (error.status < 500) throw error;
      showError("The server does not answer. Still trying.");
    }
    await pause(POLL_MS);
  }
}
