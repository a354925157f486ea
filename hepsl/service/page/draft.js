// A job before it is sent: its files, and the choices that they offer.

import { $, api, counted, element, follow, guarded, jobUrl, diagnosticItems, request, row, showError } from "./common.js";
import { hintFrom, restoreFields, typedOptions, withFields } from "./fields.js";

const TYPING_MS = 800;
const OF_THE_MODEL = ["source", "member", "measurement"];
const OF_THE_SIGNAL = ["patch", "patchset", "signal"];
const OF_TABLES = ["table", "observed", "background", "covariance"];
const NOT_MODELS = ["patch", "patchset", "hepdata", "unreadable"];

const draft = { files: [], example: null, choices: {}, roles: new Map(), preview: null };
let readings = 0;
let typing;

function forget(...keys) {
  for (const key of keys) delete draft.choices[key];
}

function forgetModel() {
  forget(...OF_THE_MODEL, ...OF_THE_SIGNAL, ...OF_TABLES);
  for (const id of [...OF_TABLES, "poi"]) $(id).value = "";
  draft.roles.clear();
}

function submit(kind, options) {
  const body = new FormData();
  body.append("kind", kind);
  body.append("options", JSON.stringify(options));
  if (draft.example) body.append("example", draft.example);
  for (const file of draft.files) body.append("files", file, file.name);
  return api("v1/jobs", { method: "POST", body });
}

// After typing, the buttons stay as they are: the user may be about to click one.
async function read({ afterTyping = false } = {}) {
  const turn = ++readings;
  clearTimeout(typing);
  showFiles();
  if (!afterTyping) {
    showError("");
    $("release").disabled = $("grid").disabled = true;
  }
  if ($("setup").hidden) return;
  $("reading").textContent = "Reading…";
  try {
    const job = await follow((await submit("preview", { ...draft.choices, ...typedOptions() })).id, () => {});
    if (job.state !== "done") throw new Error(job.error || "The job was cancelled.");
    const preview = await api(jobUrl(job.id, "outputs/result.json"));
    if (turn === readings) showPreview(preview, afterTyping);
  } catch (error) {
    if (turn === readings) throw error;
  } finally {
    if (turn === readings) $("reading").textContent = "";
  }
}

function showFiles() {
  const chip = (name, remove) => {
    const button = element("button", { type: "button", ariaLabel: `Remove ${name}`, title: "Remove", onclick: guarded(remove) });
    return element("li", { className: draft.preview?.kinds[name] === "unreadable" ? "unreadable" : "" }, name, button);
  };
  const chips = draft.files.map((file) => chip(file.name, () => removeFile(file)));
  $("chosen").replaceChildren(...(draft.example ? [chip("the built-in example", () => setFiles([], null))] : chips));
  $("setup").hidden = !draft.example && !draft.files.length;
}

async function setFiles(files, example) {
  if (!files.length || !draft.files.length) startAfresh();
  Object.assign(draft, { files, example });
  await read();
}

function startAfresh() {
  forgetModel();
  forget("add_to");
  draft.preview = null;
  $("together").textContent = "";
  for (const part of document.querySelectorAll("#setup [id$=-row], #model, #grid")) part.hidden = true;
}

async function removeFile(file) {
  const kind = draft.preview?.kinds[file.name];
  if (draft.choices.add_to === file.name) forget("add_to");
  else if (!NOT_MODELS.includes(kind)) forgetModel();
  else if (kind === "hepdata") forget("signal");
  else if (kind !== "unreadable") forget("patch", "patchset");
  await setFiles(draft.files.filter((other) => other !== file), null);
}

export async function addFiles(added) {
  if (!added.length) return;
  const names = new Set(added.map((file) => file.name));
  await setFiles([...draft.files.filter((file) => !names.has(file.name)), ...added], null);
}

function fillSelect(select, entries, chosen) {
  select.replaceChildren(...entries.map(([value, text]) => element("option", { value, selected: value === chosen }, text)));
  return select;
}

function offer(id, isShown, none, names, chosen, label = (name) => name) {
  $(`${id}-row`).hidden = !isShown;
  fillSelect($(id), [...(none ? [["", none]] : []), ...names.map((name) => [name, label(name)])], chosen ?? "");
}

function showPreview(preview, afterTyping) {
  const { model, models } = (draft.preview = preview);
  const group = preview.groups.find(({ options }) => ["source", "member"].every((key) => String(options[key]) === String(draft.choices[key])));
  const mustChoose = !model && !preview.error;
  showFiles();
  showError(preview.error);
  if (preview.error && !afterTyping) $("error").scrollIntoView({ block: "nearest" });
  if (preview.error?.includes("--ignore-digest")) $("more").open = true;
  hintFrom(preview.hepdata);
  const labels = [...models.map((one) => one.label), ...preview.groups.map((one) => `all ${one.names.length} of ${one.label}, in one submission`)];
  const chosen = group ? models.length + preview.groups.indexOf(group) : preview.chosen;
  offer("member", models.length, chosen === null && `choose among ${models.length}…`, Object.keys(labels), String(chosen), (at) => labels[at]);
  $("together").textContent = group ? `${group.names.join(", ")}: each gets its own verdict and report, and uses the patches beside it in its archive.` : "";
  const measurements = model?.measurements.length ? model.measurements : preview.analyses;
  offer("measurement", measurements.length > 1, preview.analyses.length && "the one on observed data", measurements, draft.choices.measurement);
  offer("patchset", preview.patchsets.length > 1, "choose…", preview.patchsets, draft.choices.patchset);
  const others = preview.submissions.filter((name) => name === draft.choices.add_to || models.some((one) => one.source !== name));
  offer("add_to", others.length, "a new submission", others, draft.choices.add_to);
  $("tables-row").hidden = !preview.table_names.length && !OF_TABLES.some((id) => $(id).value);
  fillSelect($("table-names"), preview.table_names.map((name) => [name, ""]));
  showSignals(preview, mustChoose);
  $("model").hidden = !model;
  $("release").disabled = !model && !group;
  $("grid").disabled = !model;
  $("grid").hidden = !model?.patches.length;
  if (model) showModel(model);
}

const patchName = (path) => path.split("/").at(-1).replace(/^patch\./, "").replace(/\.json(\.gz)?$/, "");

function showSignals(preview, mustChoose) {
  const inPatchset = preview.model?.patches ?? [];
  const patches = [...inPatchset, ...preview.patch_files.filter((path) => !inPatchset.includes(patchName(path)))];
  const applied = draft.choices.patch?.[0] ?? preview.model?.applied_patches[0];
  const none = inPatchset.length ? `no patch: tried on all ${inPatchset.length}` : `no patch (${patches.length} to choose from)`;
  const chosen = patches.find((name) => name === applied) ?? patches.find((name) => patchName(name) === patchName(applied ?? ""));
  offer("patch", patches.length && !mustChoose, none, patches, chosen, patchName);

  const kinds = Object.values(preview.kinds);
  const tables = Object.keys(preview.kinds).filter((name) => preview.kinds[name] === "hepdata");
  const signal = draft.choices.signal ?? preview.signal ?? "";
  const table = tables.find((name) => signal === name || signal.startsWith(`${name}:`));
  const isInferred = table && !draft.choices.signal;
  offer("signal", tables.length && kinds.length > 1 && !kinds.includes("recipe") && !mustChoose, !isInferred && "not chosen", tables, table);
  $("column-row").hidden = $("signal-row").hidden || !table;
  if (document.activeElement !== $("column")) $("column").value = table ? signal.slice(table.length + 1) : "";
}

function showModel(model) {
  const signal = model.pois.length ? `parameter${model.pois.length > 1 ? "s" : ""} of interest ${model.pois.join(", ")}` : "no signal";
  $("size").textContent = `${counted(model.bins.length, "bin")}, ${counted(model.parameters.length, "parameter")}, ${signal}.`;
  $("grid").textContent = `Grid of ${counted(model.patches.length, "patch", "patches")}`;
  $("channels-box").hidden = !model.channels.length;
  $("channels").replaceChildren(...model.channels.map(channelRow));
  $("model-notes").replaceChildren(...diagnosticItems(model.diagnostics));
}

function channelRow(channel) {
  const roles = [["signal", "signal region"], ["control", "control region"]];
  const select = element("select", { name: channel.name, ariaLabel: `Role of ${channel.name}` });
  fillSelect(select, roles, draft.roles.get(channel.name) || channel.role);
  select.onchange = () => draft.roles.set(channel.name, select.value);
  const total = channel.observed?.reduce((sum, count) => sum + count, 0);
  const samples = element("td", { className: "long quiet" }, channel.samples.map((sample) => sample.name).join(", "));
  return row(channel.name, String(channel.bins.length), total === undefined ? "blinded" : String(+total.toPrecision(6)), samples, select);
}

function roleOptions() {
  const selects = draft.roles.size ? [...$("channels").querySelectorAll("select")] : [];
  const named = (role) => selects.filter((select) => select.value === role).map((select) => select.name);
  return selects.length ? { control_region: named("control"), signal_region: named("signal") } : {};
}

async function start(kind) {
  clearTimeout(typing);
  const chosen = { ...draft.preview?.options, ...draft.choices, ...roleOptions() };
  if (kind === "grid") for (const key of ["patch", "signal", "add_to"]) delete chosen[key];
  const job = await submit(kind, withFields({ ...chosen, ...typedOptions() }, draft.preview?.hepdata ?? {}));
  location.search = `?job=${job.id}`;
}

export async function startFrom(id) {
  const job = await api(jobUrl(id));
  const fetched = async (name) => new File([await (await request(jobUrl(id, "files", name))).blob()], name);
  draft.files = await Promise.all(job.files.map(fetched));
  const options = { ...job.options };
  if (typeof options.patch === "string") options.patch = [options.patch];
  for (const key of [...OF_THE_MODEL, ...OF_THE_SIGNAL, ...OF_TABLES, "add_to"]) {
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
  restoreFields(options);
  await read();
}

function choose(key, value) {
  if (value) draft.choices[key] = value;
  else forget(key);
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
    $("reading").textContent = "";
    $("release").disabled = $("grid").disabled = false;
    typing = setTimeout(() => read({ afterTyping: true }).catch(() => {}), TYPING_MS);
  };
}

const chooseSignal = (table, column) => choose("signal", table && (column ? `${table}:${column}` : table));

onChange("member", (at) => {
  const { models, groups } = draft.preview;
  forgetModel();
  Object.assign(draft.choices, groups[at - models.length]?.options);
  if (at >= models.length) return;
  choose("member", models[at]?.member);
  if (new Set(models.map((one) => one.source)).size > 1) choose("source", models[at]?.source);
});
onChange("measurement", (name) => choose("measurement", name));
onChange("patchset", (name) => { forget("patch"); choose("patchset", name); });
onChange("patch", (name) => choose("patch", name ? [name] : []));
onChange("signal", (table) => chooseSignal(table));
onChange("add_to", (name) => { choose("add_to", name); if (name === draft.choices.source) forgetModel(); });
onTyping("column", () => chooseSignal($("signal").value, $("column").value.trim()));
for (const id of OF_TABLES) {
  onTyping(id, () => choose(id, $(id).value.trim() && $(id).value.split(";").map((name) => name.trim()).filter(Boolean)));
}
onTyping("options");
onTyping("poi");
onTyping("ignore-digest");
onTyping("blind");
$("browse").onclick = () => $("files").click();
$("files").onchange = guarded(async () => {
  const added = [...$("files").files];
  $("files").value = "";
  await addFiles(added);
});
$("example").onclick = guarded(() => setFiles([], "search"));
$("example-unfolding").onclick = guarded(() => setFiles([], "unfolding"));
$("clear").onclick = () => location.assign(".");
$("release").onclick = guarded(() => start("release"));
$("grid").onclick = guarded(() => start("grid"));
