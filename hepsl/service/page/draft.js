// A job before it is sent: the choices that were made for its files, and what the server says to them.

import { $, api, element, follow, guarded, jobUrl, request, showError, showFailure } from "./common.js";
import { hintFrom, restoreFields, typedOptions, withFields } from "./fields.js";
import { held, putFiles, setFiles, showFiles, submit, underFreeName } from "./files.js";
import { faultMessage, unusedMessage } from "./messages.js";
import { OF_TABLES, coefficientsOf, groupOf, roleOptions, showMenus, showModel } from "./model.js";

const TYPING_MS = 800;
const MOST_UNUSED_TOLD = 5;
const MOST_FLOATING_UNASKED = 4;
const MENUS = { source: "model", member: "model", measurement: "measurement", patchset: "patchset", patch: "patch", signal: "yields table", add_to: "submission", prediction: "prediction" };
const BUTTONS = ["release", "grid", "fit"];

const draft = { choices: {}, roles: new Map(), preview: null, isRead: false, keepsTicks: false };
let readings = 0;
let typing;

function forget(...keys) {
  for (const key of keys) delete draft.choices[key];
}

function choose(key, value) {
  if (value?.length) draft.choices[key] = value;
  else forget(key);
}

const tell = (...parts) => $("told").append(element("li", {}, ...parts));

function enable(isEnabled) {
  for (const id of BUTTONS) $(id).disabled = !isEnabled;
}

const isReady = ({ preview, choices } = draft) => Boolean(preview && !preview.faults.length && (preview.model || groupOf(preview, choices)));

// After typing, the buttons stay as they are: the user may be about to click one.
export async function read({ afterTyping = false } = {}) {
  const turn = ++readings;
  clearTimeout(typing);
  draft.isRead = false;
  showFiles(marks(), removeFile);
  if (!afterTyping) {
    showError("");
    enable(false);
  }
  if ($("setup").hidden) return;
  $("reading").textContent = "Reading…";
  try {
    const { options, flags } = typedOptions();
    const job = await follow((await submit("preview", { ...draft.choices, ...options }, flags)).id, () => {});
    if (job.state !== "done") throw new Error(`The files could not be read: ${job.error || "the job was cancelled"}. Remove the one that you added last, or drop a good copy.`);
    const preview = await api(jobUrl(job.id, "outputs/result.json"));
    if (turn === readings) await (dropsStale(preview) || ticksNew(preview) ? read({ afterTyping }) : showPreview(preview, afterTyping));
  } catch (error) {
    if (turn === readings) throw Object.assign(error, { retry: read });
  } finally {
    if (turn === readings) $("reading").textContent = "";
  }
}

// A choice lasts until the files no longer have what it names.
function dropsStale({ stale }) {
  const keys = stale.filter((key) => key in draft.choices && !OF_TABLES.includes(key));
  for (const key of keys) tell(`These files have no ${MENUS[key]} “${draft.choices[key]}”, so that choice is undone.`);
  forget(...keys);
  return keys.length > 0;
}

// A file that can be nothing but a prediction is ticked as it arrives.
function ticksNew({ kinds }) {
  const ticked = draft.choices.prediction ?? [];
  const added = Object.keys(kinds).filter((name) => kinds[name] === "prediction" && !ticked.includes(name) && draft.preview?.kinds[name] !== "prediction");
  if (!added.length || draft.keepsTicks) return false;
  choose("prediction", [...ticked, ...added]);
  $("fit-row").hidden = false;
  return true;
}

function marks() {
  const { unused = [], faults = [] } = draft.preview ?? {};
  const ofFault = ({ file, missing }) => [file, missing.length ? ["mixed", "needs a file"] : ["unreadable", "cannot be used"]];
  return new Map([...unused.map((name) => [name, ["mixed", "not used"]]), ...faults.map(ofFault)]);
}

function showPreview(preview, afterTyping) {
  Object.assign(draft, { preview, isRead: true, keepsTicks: false });
  showFiles(marks(), removeFile);
  showMenus(preview, draft.choices);
  showModel(preview.model, draft.roles);
  hintFrom(preview.hepdata);
  showAbstract();
  const isDeclined = (name) => draft.choices.signal !== undefined && preview.kinds[name] === "hepdata";
  const unused = preview.unused.filter((name) => !held.example && !isDeclined(name)).slice(0, MOST_UNUSED_TOLD).map((name) => unusedMessage(name, preview));
  showError(...preview.faults.map(faultMessage), ...unused);
  if (preview.faults.length && !afterTyping) $("error").scrollIntoView({ block: "nearest" });
  enable(isReady());
  const isFit = "prediction" in draft.choices;
  $("fit").hidden = !isFit;
  $("release").hidden = isFit;
  $("grid").hidden = isFit || !preview.model?.patches.length;
  $("why-not").textContent = isReady() ? "" : preview.faults.length ? "First mend what is marked above." : "First choose a model above.";
}

// hepsl leaves what an earlier submission has as it was written.
function showAbstract() {
  const { add_to: submission } = draft.choices;
  $("abstract-kept").textContent = submission ? `If ${submission} has an abstract, it keeps that, and one that is typed here is not used.` : "";
  $("abstract-unused").textContent = submission && $("comment").value.trim() ? `The abstract that you typed will not be used if ${submission} has one of its own.` : "";
}

function startAfresh() {
  Object.assign(draft, { choices: {}, preview: null });
  draft.roles.clear();
  for (const id of [...OF_TABLES, "poi", "coefficients"]) $(id).value = "";
  $("together").textContent = $("why-not").textContent = "";
  for (const part of document.querySelectorAll("#setup [id$=-row], #model, #grid, #fit, #release")) {
    part.hidden = !["poi-row", "release-row", "release"].includes(part.id);
  }
}

async function useExample(example) {
  $("told").replaceChildren();
  if (held.files.length) tell("The example has taken the place of your files.");
  startAfresh();
  setFiles([], example);
  await read();
}

async function removeFile(file) {
  $("told").replaceChildren();
  setFiles(held.files.filter((other) => other !== file), file && held.example);
  if (!file || !(held.files.length || held.example)) startAfresh();
  const names = (value) => String(value) === file.name || String(value).startsWith(`${file.name}:`);
  for (const [key, value] of Object.entries(draft.choices)) {
    if (key === "prediction") choose(key, value.filter((name) => !names(name)));
    else if (key in MENUS && [value].flat().some(names)) forget(key, ...(key === "source" ? ["member"] : []));
  }
  if (draft.preview) delete draft.preview.kinds[file.name];
  await read();
}

export async function addFiles(added) {
  if (!added.length) return;
  const { example } = held;
  // Large files take a moment, in which a job would start without them.
  $("start").inert = true;
  const { replaced, same } = await putFiles(added).finally(() => ($("start").inert = false));
  $("told").replaceChildren();
  if (example) startAfresh();
  if (same.length) tell(`Here already: ${same.join(", ")}.`);
  for (const earlier of replaced) {
    const button = element("button", { type: "button" }, "Keep both");
    button.onclick = guarded(() => {
      const kept = underFreeName(earlier, held.files);
      button.parentElement.replaceChildren(`The earlier ${earlier.name} is back, as ${kept.name}.`);
      setFiles([...held.files, kept]);
      return read();
    });
    tell(`${earlier.name} has replaced the earlier file of that name. `, button);
  }
  await read();
  if (!example || !draft.isRead) return;
  // A prediction is for the example. Anything else is the user's own analysis.
  if (!Object.values(draft.preview.kinds).every((kind) => kind === "prediction")) return tell("Your files have taken the place of the example.");
  setFiles(held.files, example);
  await read();
}

async function start(kind) {
  if (!draft.isRead) await read();
  if (!draft.isRead || !isReady()) return;
  const coefficients = coefficientsOf(draft.preview.predictions, draft.choices.prediction ?? []);
  if (kind === "fit" && coefficients.length > MOST_FLOATING_UNASKED && !$("coefficients").value.trim()) {
    throw new Error(`Name the coefficients that float, of ${coefficients.join(", ")}. A * lets all float at once, which can take long.`);
  }
  const chosen = { ...draft.preview.options, ...draft.choices, ...(kind === "fit" ? {} : roleOptions(draft.roles)) };
  if (kind === "grid" && chosen.add_to) throw new Error(`A grid makes a submission of its own, and cannot add to ${chosen.add_to}. Press Release, or remove that file.`);
  if (kind === "grid") for (const key of ["patch", "signal"]) delete chosen[key];
  const { options, flags } = typedOptions();
  const all = withFields({ ...chosen, ...options }, draft.preview.hepdata);
  enable(false);
  try {
    location.search = `?job=${(await submit(kind, all, flags)).id}`;
  } finally {
    enable(true);
  }
}

export async function startFrom(id) {
  const job = await api(jobUrl(id));
  const fetched = async (name) => new File([await (await request(jobUrl(id, "files", name))).blob()], name);
  setFiles(await Promise.all(job.files.map(fetched)));
  const options = { ...job.options };
  for (const key of ["patch", "prediction"]) if (key in options) options[key] = [options[key]].flat();
  for (const key of [...Object.keys(MENUS), ...OF_TABLES]) {
    // Several patches at once fit no menu.
    if (!(key in options) || (key === "patch" && options.patch.length > 1)) continue;
    draft.choices[key] = options[key];
    delete options[key];
  }
  for (const id of OF_TABLES) $(id).value = [draft.choices[id] ?? []].flat().join("; ");
  // The menus of roles set both lists, by name. Anything else, like a glob, stays as it was typed.
  const lists = [options.control_region, options.signal_region];
  if (lists.every(Array.isArray) && !lists.flat().some((name) => /[*?]/.test(name))) {
    for (const role of ["control", "signal"]) {
      for (const name of options[`${role}_region`]) draft.roles.set(name, role);
      delete options[`${role}_region`];
    }
  }
  draft.keepsTicks = true;
  $("fit-row").hidden = !draft.choices.prediction;
  restoreFields(options);
  await read();
}

function onChange(id, action) {
  $(id).onchange = guarded(async () => {
    action($(id).value);
    await read();
  });
}

// Not on "change", which comes with the click that leaves the field.
function onTyping(id, action = () => {}) {
  $(id).oninput = () => {
    action();
    clearTimeout(typing);
    readings += 1;
    draft.isRead = false;
    $("reading").textContent = "";
    enable(true);
    // What is half typed is no fault yet, unless the server says so.
    typing = setTimeout(() => read({ afterTyping: true }).catch((error) => (error.status || error.mayRetry) && showFailure(error)), TYPING_MS);
  };
}

// An empty text says that no table is the signal, and keeps the server from taking one.
function chooseSignal(table, column) {
  draft.choices.signal = table && column ? `${table}:${column}` : table;
}

onChange("member", (at) => {
  const { models, groups } = draft.preview;
  forget("source", "member", ...OF_TABLES);
  for (const id of OF_TABLES) $(id).value = "";
  if (at >= models.length) {
    forget("patch", "patchset", "signal", "measurement");
    Object.assign(draft.choices, groups[at - models.length].options);
    return;
  }
  choose("member", models[at]?.member);
  if (new Set(models.map((one) => one.source)).size > 1) choose("source", models[at]?.source);
});
onChange("measurement", (name) => choose("measurement", name));
onChange("patchset", (name) => choose("patchset", name));
onChange("patch", (name) => { draft.choices.patch = name ? [name] : []; });
onChange("signal", (table) => chooseSignal(table));
onChange("add_to", (name) => { choose("add_to", name); if (name === draft.choices.source) forget("source", "member"); });
onChange("prediction", () => {
  choose("prediction", [...$("prediction").querySelectorAll(":checked")].map((box) => box.value));
  $("fit-row").hidden = !draft.choices.prediction;
});
onTyping("column", () => chooseSignal($("signal").value, $("column").value.trim()));
for (const id of OF_TABLES) onTyping(id, () => choose(id, $(id).value.split(";").map((name) => name.trim()).filter(Boolean)));
for (const id of ["options", "poi", "coefficients", "linear", "ignore-digest", "real-zeros", "blind"]) onTyping(id);
$("comment").oninput = showAbstract;
$("browse").onclick = () => $("files").click();
$("files").onchange = guarded(async () => {
  const added = [...$("files").files];
  $("files").value = "";
  await addFiles(added);
});
$("example").onclick = guarded(() => useExample("search"));
$("example-unfolding").onclick = guarded(() => useExample("unfolding"));
$("clear").onclick = () => location.assign(".");
for (const kind of BUTTONS) $(kind).onclick = guarded(() => start(kind));
