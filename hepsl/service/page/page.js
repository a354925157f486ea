// Names come from uploads, so they only ever reach the page as text nodes. All addresses are relative, for proxies.
"use strict";

const POLL_MS = 400;
const $ = (id) => document.getElementById(id);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const isActive = (job) => job.state === "queued" || job.state === "running";
const outputUrl = (job, name) => `v1/jobs/${job.id}/outputs/${name.split("/").map(encodeURIComponent).join("/")}`;

let draft = emptyDraft();
let inspections = 0;

function emptyDraft() {
  return { files: [], example: null, choices: {}, roles: new Map() };
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function row(...cells) {
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

function showError(message) {
  $("error").hidden = !message;
  $("error").textContent = message || "";
}

function guarded(action) {
  return (...values) => action(...values).catch((error) => showError(error.message));
}

async function api(path, init) {
  const response = await fetch(path, init);
  if (response.status === 401) $("sign-in").hidden = false;
  if (response.ok) return response.status === 204 ? null : response.json();
  const body = await response.json().catch(() => ({ error: `The server answered ${response.status}.` }));
  throw Object.assign(new Error(response.status === 401 ? "" : body.error), { status: response.status });
}

async function follow(id, onStatus) {
  for (;;) {
    try {
      const job = await api(`v1/jobs/${encodeURIComponent(id)}`);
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

function submit(kind, extra = {}) {
  let typed;
  try {
    typed = JSON.parse($("options").value.trim() || "{}");
  } catch (error) {
    throw new Error(`The other options are not valid JSON: ${error.message}`);
  }
  const digest = $("ignore-digest").checked ? { ignore_digest: true } : {};
  const body = new FormData();
  body.append("kind", kind);
  body.append("options", JSON.stringify({ ...draft.choices, ...digest, ...extra, ...typed }));
  if (draft.example) body.append("example", draft.example);
  for (const file of draft.files) body.append("files", file);
  return api("v1/jobs", { method: "POST", body });
}

async function inspect() {
  const turn = ++inspections;
  showError("");
  $("setup").hidden = false;
  $("release").disabled = true;
  $("chosen").textContent = draft.example ? "the built-in example" : draft.files.map((file) => file.name).join(", ");
  $("reading").textContent = "Reading…";
  try {
    const job = await follow((await submit("inspect")).id, () => {});
    if (job.state !== "done") throw new Error(job.error || "The job was cancelled.");
    const model = await api(outputUrl(job, "result.json"));
    if (turn === inspections) showModel(model);
  } catch (error) {
    if (turn !== inspections) return;
    $("model").hidden = true;
    $("more").open = true;
    throw error;
  } finally {
    if (turn === inspections) $("reading").textContent = "";
  }
}

function fillSelect(select, entries, chosen) {
  select.replaceChildren(...entries.map(([value, text]) => element("option", { value, selected: value === chosen }, text)));
  return select;
}

function showModel(model) {
  showError("");
  $("model").hidden = $("release").disabled = false;
  const signal = model.pois.length ? `parameter of interest ${model.pois.join(", ")}` : "no signal";
  $("size").textContent = `${model.bins.length} bins, ${model.parameters.length} parameters, ${signal}.`;
  $("measurement-row").hidden = model.measurements.length < 2;
  fillSelect($("measurement"), model.measurements.map((name) => [name, name]), draft.choices.measurement);
  $("patch-row").hidden = !model.patches.length;
  const none = ["", `none: one background record, tried on all ${model.patches.length} patches`];
  fillSelect($("patch"), [none, ...model.patches.map((name) => [name, name])], model.applied_patches[0] || "");
  $("channels-box").hidden = !model.channels.length;
  $("channels").replaceChildren(...model.channels.map(channelRow));
  $("model-notes").replaceChildren(...model.notes.map((note) => element("li", {}, note)));
}

function channelRow(channel) {
  const roles = [["signal", "signal region"], ["control", "control region"]];
  const select = fillSelect(element("select", { name: channel.name }), roles, draft.roles.get(channel.name) || channel.role);
  select.setAttribute("aria-label", `Role of ${channel.name}`);
  select.onchange = () => draft.roles.set(channel.name, select.value);
  const observed = channel.observed.reduce((sum, count) => sum + count, 0);
  const samples = channel.samples.map((sample) => sample.name).join(", ");
  return row(channel.name, String(channel.bins.length), String(+observed.toPrecision(6)), samples, select);
}

async function release() {
  const selects = draft.roles.size ? [...$("channels").querySelectorAll("select")] : [];
  const named = (role) => selects.filter((select) => select.value === role).map((select) => select.name);
  const job = await submit("release", selects.length ? { control_region: named("control"), signal_region: named("signal") } : {});
  location.search = `?job=${job.id}`;
}

function badge(job) {
  if (job.state === "done" && job.passed !== null) return job.passed ? ["passed", "good"] : ["did not pass", "bad"];
  return [job.state, job.state === "failed" ? "bad" : ""];
}

function showJob(job) {
  const [text, tone] = badge(job);
  showError(job.error);
  $("job").hidden = false;
  $("job-title").textContent = `${job.kind[0].toUpperCase()}${job.kind.slice(1)} of ${job.files.join(", ")}`;
  Object.assign($("state"), { textContent: text, className: `badge ${tone}` });
  $("link").value = location.href;
  $("working").hidden = !isActive(job);
  $("cancel").onclick = guarded(() => api(`v1/jobs/${job.id}/cancel`, { method: "POST" }));
  const { task, done, total } = job.progress || { task: job.state === "queued" ? "Waiting in the queue" : "Starting" };
  $("task").textContent = total ? `${task}: ${done} of ${total}` : task;
  if (total) Object.assign($("bar"), { max: total, value: done });
  else $("bar").removeAttribute("value");
  const names = job.outputs.filter((name) => !name.includes("/")).sort((a, b) => (b === "hepdata.zip") - (a === "hepdata.zip"));
  $("downloads").replaceChildren(...names.map((name) => downloadLink(job, name)));
  const hasReport = job.outputs.includes("report.html");
  Object.assign($("summary"), { hidden: hasReport || !job.summary, textContent: [job.summary, ...job.notes].join("\n") });
  if (hasReport) Object.assign($("report"), { hidden: false, src: outputUrl(job, "report.html") });
}

function downloadLink(job, name) {
  const isSubmission = name === "hepdata.zip";
  const link = { href: outputUrl(job, name), download: name, className: isSubmission ? "download main" : "download" };
  return element("a", link, isSubmission ? "Download the HEPData submission" : name);
}

async function showStart() {
  const [health, { jobs }] = await Promise.all([api("v1/health"), api("v1/jobs?limit=60")]);
  $("start").hidden = false;
  $("upload-limit").textContent = +(health.upload_limit_bytes / 2 ** 20).toPrecision(3);
  const recent = jobs.filter((job) => job.kind !== "inspect").slice(0, 15);
  $("recent-box").hidden = !recent.length;
  $("recent").replaceChildren(...recent.map((job) => {
    const [text, tone] = badge(job);
    const link = element("a", { href: `?job=${job.id}` }, job.kind);
    return row(link, job.files.join(", "), new Date(job.created).toLocaleString(), element("span", { className: `badge ${tone}` }, text));
  }));
}

async function addFiles(added) {
  const names = new Set(added.map((file) => file.name));
  draft = { ...emptyDraft(), files: [...draft.files.filter((file) => !names.has(file.name)), ...added] };
  if (draft.files.length) await inspect();
}

async function choose(choices) {
  Object.assign(draft.choices, choices);
  await inspect();
}

async function begin() {
  const id = new URLSearchParams(location.search).get("job");
  await (id ? follow(id, showJob) : showStart());
}

$("browse").onclick = () => $("files").click();
$("files").onchange = guarded(async () => {
  const added = [...$("files").files];
  $("files").value = "";
  await addFiles(added);
});
document.ondragover = (event) => { event.preventDefault(); $("drop").classList.add("over"); };
document.ondragleave = () => $("drop").classList.remove("over");
document.ondrop = guarded(async (event) => {
  event.preventDefault();
  $("drop").classList.remove("over");
  if (!$("start").hidden) await addFiles([...event.dataTransfer.files]);
});
$("example").onclick = guarded(async () => { draft = { ...emptyDraft(), example: "search" }; await inspect(); });
$("clear").onclick = () => location.reload();
$("patch").onchange = guarded(() => choose({ patch: $("patch").value ? [$("patch").value] : [] }));
$("measurement").onchange = guarded(() => choose({ measurement: $("measurement").value }));
$("ignore-digest").onchange = $("options").onchange = guarded(inspect);
$("release").onclick = guarded(release);
$("copy").onclick = () => { $("link").select(); navigator.clipboard?.writeText($("link").value); };
$("sign-in").onsubmit = guarded(async (event) => {
  event.preventDefault();
  const response = await fetch("v1/session", { method: "POST", headers: { Authorization: `Bearer ${$("token").value.trim()}` } });
  if (!response.ok) throw new Error("That is not this server's token.");
  $("sign-in").hidden = true;
  showError("");
  await begin();
});
guarded(begin)();
