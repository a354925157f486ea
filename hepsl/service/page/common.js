// Names come from uploads, so they only ever reach the page as text nodes. All addresses are relative, for proxies.

const POLL_MS = 400;
const PASSING = [429, 502, 503, 504];
export const LOST = "The connection to the server was lost.";

export const $ = (id) => document.getElementById(id);
export const isActive = (job) => job.state === "queued" || job.state === "running";
export const jobUrl = (id, ...parts) => ["v1/jobs", ...[id, ...parts.flatMap((part) => part.split("/"))].map(encodeURIComponent)].join("/");
export const counted = (count, one, several = `${one}s`) => `${count} ${count === 1 ? one : several}`;
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function row(...cells) {
  return element("tr", {}, ...cells.map((cell) => (cell.tagName === "TD" ? cell : element("td", {}, cell))));
}

// Texts or elements. Without any, the box goes.
export function showError(...messages) {
  const parts = messages.filter(Boolean).map((one) => (typeof one === "string" ? element("div", {}, element("p", {}, one)) : one));
  $("error").hidden = !parts.length;
  $("error").replaceChildren(...parts);
}

export function showFailure(error, again) {
  showError(error.message);
  if (!error.mayRetry) return;
  const retry = guarded(() => {
    showError();
    return (error.retry ?? again)();
  });
  $("error").querySelector("p").append(" ", element("button", { type: "button", onclick: retry }, "Try again"));
}

// For what the user asked for: on a small screen, its failure would else be out of sight.
export function guarded(action) {
  return async (...values) => {
    try {
      await action(...values);
    } catch (error) {
      showFailure(error, () => action(...values));
      (error.status === 401 ? $("sign-in") : $("error")).scrollIntoView({ block: "nearest" });
    }
  };
}

export function failure(status, body) {
  if (status === 401) $("sign-in").hidden = false;
  const message = status === 401 ? "" : (body?.error ?? `The server answered ${status}.`);
  return Object.assign(new Error(message), { status, mayRetry: PASSING.includes(status) });
}

const lost = () => Promise.reject(Object.assign(new Error(LOST), { mayRetry: true }));

export async function request(path, init) {
  const response = await fetch(path, init).catch(lost);
  if (response.ok) return response;
  throw failure(response.status, await response.json().catch(() => null));
}

export const api = async (path, init) => (await request(path, init)).json().catch(lost);

export async function follow(id, onStatus) {
  for (;;) {
    try {
      const job = await api(jobUrl(id));
      onStatus(job);
      if (!isActive(job)) return job;
    } catch (error) {
      // A server that restarts keeps its jobs, so only a refusal ends the wait.
      if (error.status < 500) throw error;
      showError(`${LOST} Still trying.`);
    }
    await pause(POLL_MS);
  }
}
