// The files of a job that is not sent yet, and their upload.

import { $, LOST, element, failure, guarded } from "./common.js";

const STALL_MS = 60_000;

export const held = { files: [], example: null, limit: Infinity };
// The job that has these very files, so that they travel only once.
let copy = null;
let sending = null;

const megabytes = (bytes) => +(bytes / 2 ** 20).toPrecision(3);
const renamed = (file, name) => new File([file], name);

export function setFiles(files, example = null) {
  Object.assign(held, { files, example });
  copy = null;
  sending?.abort();
}

async function within(entry, path) {
  if (entry.isFile) return [renamed(await new Promise((resolve, reject) => entry.file(resolve, reject)), path)];
  const reader = entry.createReader();
  const found = [];
  for (let batch; (batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; ) {
    for (const one of batch) if (!one.name.startsWith(".")) found.push(...(await within(one, path ? `${path}/${one.name}` : one.name)));
  }
  return found;
}

// A folder gives its files, under their paths. A lone one lends them no name.
export async function droppedFiles(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry?.()).filter(Boolean);
  if (!entries.some((entry) => entry.isDirectory)) return [...transfer.files];
  return (await Promise.all(entries.map((entry) => within(entry, entries.length > 1 ? entry.name : "")))).flat();
}

export function underFreeName(file, others) {
  let name = file.name;
  for (let count = 2; others.some((other) => other.name === name); count++) name = file.name.replace(/(\.[^/]*)?$/, `_${count}$1`);
  return renamed(file, name);
}

async function isSame(one, other) {
  if (one.size !== other.size) return false;
  const [first, second] = await Promise.all([one, other].map(async (file) => new Uint8Array(await file.arrayBuffer())));
  return first.every((byte, at) => byte === second[at]);
}

// Gives the earlier files that were replaced, and the names of those that were there already.
export async function putFiles(added) {
  const kept = held.files.filter((file) => !added.some((other) => other.name === file.name));
  const size = [...kept, ...added].reduce((sum, file) => sum + file.size, 0);
  if (size > held.limit) {
    const largest = added.reduce((one, other) => (other.size > one.size ? other : one));
    throw new Error(`${largest.name} was not added: the files would take ${megabytes(size)} MB, and this server takes ${megabytes(held.limit)} MB. Compress it with gzip or zip, or use hepsl on the command line.`);
  }
  const [fresh, replaced, same] = [[], [], []];
  for (const file of added) {
    // A copy in memory: the browser would refuse to send a file that has been edited since.
    const own = underFreeName(new File([await file.arrayBuffer()], file.name), fresh);
    const earlier = held.files.find((other) => other.name === own.name);
    if (earlier && (await isSame(earlier, own))) same.push(own.name);
    else if (earlier) replaced.push(earlier);
    fresh.push(own);
  }
  setFiles([...held.files.map((file) => fresh.find((other) => other.name === file.name) ?? file), ...fresh.filter((file) => !held.files.some((other) => other.name === file.name))]);
  return { replaced, same };
}

// `marks` has a class and a word for each file that is at fault.
export function showFiles(marks, remove) {
  const chip = (name, file) => {
    const [className, word] = marks.get(name) ?? [""];
    const button = element("button", { type: "button", ariaLabel: `Remove ${name}`, title: "Remove", onclick: guarded(() => remove(file)) });
    return element("li", { className }, name, ...(word ? [element("small", {}, word)] : []), button);
  };
  $("chosen").replaceChildren(...(held.example ? [chip("the built-in example")] : []), ...held.files.map((file) => chip(file.name, file)));
  $("setup").hidden = !held.example && !held.files.length;
  ($("setup").hidden ? document.querySelector("header") : $("files-bar")).after($("error"));
}

// Not by fetch, which cannot tell how much is sent.
function post(body, size) {
  sending?.abort();
  const request = (sending = new XMLHttpRequest());
  let watchdog;
  return new Promise((resolve, reject) => {
    const show = (share) => {
      $("uploading").hidden = !size;
      $("sent").value = share;
      $("sent-text").textContent = `Uploading: ${Math.floor(100 * share)}% of ${size < 1e5 ? `${Math.ceil(size / 1024)} kB` : `${megabytes(size)} MB`}`;
      clearTimeout(watchdog);
      watchdog = setTimeout(() => request.abort(), STALL_MS);
    };
    request.upload.onprogress = (event) => show(event.loaded / event.total);
    request.onloadend = () => {
      clearTimeout(watchdog);
      if (sending === request) $("uploading").hidden = true;
      if (!request.status) reject(Object.assign(new Error(`${LOST} Your files and choices are kept.`), { mayRetry: true }));
      else if (request.status < 300) resolve(request.response);
      else reject(failure(request.status, request.response));
    };
    request.open("POST", "v1/jobs");
    request.responseType = "json";
    request.send(body);
    show(0);
  });
}

export async function submit(kind, options, flags) {
  const { files, example } = held;
  const body = new FormData();
  for (const [name, value] of Object.entries({ kind, options: JSON.stringify(options), flags, example, files_of: copy })) if (value) body.append(name, value);
  const sent = copy ? [] : files;
  for (const file of sent) body.append("files", file, file.name);
  try {
    const job = await post(body, sent.reduce((sum, file) => sum + file.size, 0));
    if (held.files === files && !example) copy = job.id;
    return job;
  } catch (error) {
    if (error.status !== 404 || !copy) throw error;
    copy = null;
    return submit(kind, options, flags);
  }
}
