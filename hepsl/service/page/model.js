// The menus that a preview offers, and its model's channels.

import { $, counted, element, row } from "./common.js";
import { diagnosticItems } from "./messages.js";

export const OF_TABLES = ["table", "observed", "background", "covariance"];

function fillSelect(select, entries, chosen) {
  select.replaceChildren(...entries.map(([value, text]) => element("option", { value, selected: value === chosen }, text)));
  return select;
}

// What is chosen stays in sight, and can be changed, even if the files no longer offer it.
function offer(id, isShown, none, names, chosen, label = (name) => name) {
  const all = chosen && !names.includes(chosen) ? [...names, chosen] : names;
  $(`${id}-row`).hidden = !isShown && all === names;
  fillSelect($(id), [...(none ? [["", none]] : []), ...all.map((name) => [name, label(name)])], chosen ?? "");
}

export const groupOf = (preview, choices) =>
  preview.groups.find(({ options }) => ["source", "member"].every((key) => String(options[key]) === String(choices[key])));

export function showMenus(preview, choices) {
  const { models } = preview;
  const group = groupOf(preview, choices);
  const labels = [...models.map((one) => one.label), ...preview.groups.map((one) => `all ${one.names.length} of ${one.label}, in one submission`)];
  const chosen = group ? models.length + preview.groups.indexOf(group) : preview.chosen;
  offer("member", models.length, chosen === null && `choose among ${models.length}…`, Object.keys(labels), chosen?.toString(), (at) => labels[at]);
  $("together").textContent = group ? `${group.names.join(", ")}: each gets its own verdict and report, and uses the patches beside it in its archive.` : "";
  const measurements = preview.measurements.length ? preview.measurements : preview.analyses;
  offer("measurement", measurements.length > 1, preview.analyses.length ? "the one on observed data" : "the first", measurements, choices.measurement);
  offer("patchset", preview.patchsets.length > 1, "choose…", preview.patchsets, choices.patchset);
  const others = preview.submissions.filter((name) => name === choices.add_to || models.some((one) => one.source !== name));
  offer("add_to", others.length, "a new submission", others, choices.add_to);
  $("tables-row").hidden = !preview.table_names.length && !OF_TABLES.some((id) => $(id).value);
  fillSelect($("table-names"), preview.table_names.map((name) => [name, ""]));
  showSignals(preview, choices, Boolean(models.length) && preview.chosen === null);
  showPredictions(preview.predictions, choices.prediction ?? []);
}

const patchName = (path) => path.split("/").at(-1).replace(/^patch\./, "").replace(/\.json(\.gz)?$/, "");

function showSignals(preview, choices, hasNoOneModel) {
  const inPatchset = preview.patches;
  const patches = [...inPatchset, ...preview.patch_files.filter((path) => !inPatchset.includes(patchName(path)))];
  const applied = preview.patch ?? preview.model?.applied_patches[0];
  const none = inPatchset.length ? `no patch: tried on all ${inPatchset.length}` : `no patch (${patches.length} to choose from)`;
  const chosen = patches.find((name) => name === applied) ?? patches.find((name) => patchName(name) === patchName(applied ?? ""));
  offer("patch", patches.length && !hasNoOneModel, none, patches, chosen ?? preview.patch, patchName);

  const kinds = Object.values(preview.kinds).filter((kind) => !["unreadable", "stray", "prediction"].includes(kind));
  const tables = Object.keys(preview.kinds).filter((name) => preview.kinds[name] === "hepdata" && !choices.prediction?.includes(name));
  const signal = preview.signal ?? "";
  const table = tables.find((name) => signal === name || signal.startsWith(`${name}:`));
  offer("signal", tables.length && kinds.length > 1 && !kinds.includes("recipe") && !hasNoOneModel, "none", tables, table);
  $("column-row").hidden = $("signal-row").hidden || !table;
  if (document.activeElement !== $("column")) $("column").value = table ? signal.slice(table.length + 1) : "";
}

export const coefficientsOf = (predictions, ticked) => [...new Set(ticked.flatMap((name) => predictions[name] ?? []))];

function showPredictions(predictions, ticked) {
  const box = (name) => element("label", {}, element("input", { type: "checkbox", value: name, checked: ticked.includes(name) }), ` ${name}`);
  $("prediction").replaceChildren(...Object.keys(predictions).map(box));
  $("prediction-row").hidden = !Object.keys(predictions).length;
  $("fit-row").hidden = !ticked.length;
  for (const id of ["poi-row", "release-row"]) $(id).hidden = Boolean(ticked.length);
  $("coefficients").placeholder = coefficientsOf(predictions, ticked).join(", ");
}

export function showModel(model, roles) {
  $("model").hidden = !model;
  $("channels").replaceChildren(...(model?.channels ?? []).map((channel) => channelRow(channel, roles)));
  if (!model) return;
  const signal = model.pois.length ? `parameter${model.pois.length > 1 ? "s" : ""} of interest ${model.pois.join(", ")}` : "no signal";
  $("size").textContent = `${counted(model.bins.length, "bin")}, ${counted(model.parameters.length, "parameter")}, ${signal}.`;
  $("grid").textContent = `Grid of ${counted(model.patches.length, "patch", "patches")}`;
  $("channels-box").hidden = !model.channels.length || !$("fit-row").hidden;
  $("model-notes").replaceChildren(...diagnosticItems(model.diagnostics));
}

function channelRow(channel, roles) {
  const select = element("select", { name: channel.name, ariaLabel: `Role of ${channel.name}` });
  fillSelect(select, [["signal", "signal region"], ["control", "control region"]], roles.get(channel.name) || channel.role);
  select.onchange = () => roles.set(channel.name, select.value);
  const total = channel.observed?.reduce((sum, count) => sum + count, 0);
  const samples = element("td", { className: "long quiet" }, channel.samples.map((sample) => sample.name).join(", "));
  return row(channel.name, String(channel.bins.length), total === undefined ? "blinded" : String(+total.toPrecision(6)), samples, select);
}

export function roleOptions(roles) {
  const selects = [...$("channels").querySelectorAll("select")];
  const named = (role) => selects.filter((select) => select.value === role).map((select) => select.name);
  return selects.some((select) => roles.has(select.name)) ? { control_region: named("control"), signal_region: named("signal") } : {};
}
