// What the user types, to and from the options of a job.

import { $ } from "./common.js";

const LICENCES = { "CC BY 4.0": { name: "CC BY 4.0", url: "https://creativecommons.org/licenses/by/4.0/" } };
const parts = (text) => text.split(/[,;]/).map((part) => part.trim()).filter(Boolean);
const isObject = (value) => value?.constructor === Object;

function positive(text, id) {
  if (!(Number(text) > 0 && Number.isFinite(Number(text)))) {
    $("metadata").open = true;
    throw new Error(`“${$(id).labels[0].textContent}” takes a number, not “${text}”.`);
  }
  return Number(text);
}

const TEXT = { read: (text) => text, show: String };
const LIST = { read: parts, show: (value) => [value].flat().join(", ") };
const FIELDS = [
  ...["title", "as", "poi"].map((id) => ({ id, path: [id], ...TEXT })),
  ...["comment", "description", "location", "prefix"].map((id) => ({ id, path: ["hepdata", id], ...TEXT })),
  ...["reactions", "observables", "phrases"].map((id) => ({ id, path: ["hepdata", "keywords", id], ...LIST })),
  { id: "cmenergies", path: ["hepdata", "keywords", "cmenergies"], ...LIST, read: (text) => parts(text).map((part) => positive(part, "cmenergies")) },
  {
    id: "luminosity",
    path: ["hepdata", "qualifiers"],
    read: (text) => [{ name: "Luminosity", value: positive(text, "luminosity"), units: "fb$^{-1}$" }],
    show: (qualifiers) => String(qualifiers.find((one) => one.name === "Luminosity")?.value ?? ""),
  },
  { id: "license", path: ["hepdata", "license"], read: (name) => LICENCES[name], show: (licence) => licence.name },
];
const SWITCHES = { blind: "blind", "ignore-digest": "ignore_digest", "skip-reuse": "skip_reuse" };
const HINTS = new Map(FIELDS.map(({ id }) => [id, $(id).placeholder]));

const at = (options, path) => path.reduce((value, key) => value?.[key], options);

function merged(under, over) {
  if (!isObject(under) || !isObject(over)) return over;
  const result = { ...under };
  for (const [key, value] of Object.entries(over)) {
    // A qualifier replaces only that of its own name.
    const kept = key === "qualifiers" && [under[key], value].every(Array.isArray) && under[key].filter((one) => !value.some((other) => other.name === one.name));
    result[key] = kept ? [...kept, ...value] : merged(under[key], value);
  }
  return result;
}

function pruned(options) {
  const entries = Object.entries(options).map(([key, value]) => [key, isObject(value) ? pruned(value) : value]);
  return Object.fromEntries(entries.filter(([, value]) => !isObject(value) || Object.keys(value).length));
}

// Those that may change how the files are read.
export function typedOptions() {
  let typed;
  try {
    typed = JSON.parse($("options").value.trim() || "{}");
  } catch (error) {
    typed = error.message;
  }
  if (!isObject(typed)) {
    $("more").open = true;
    throw new Error(`The text under More options is no JSON object like {"seed": 2}: ${typed}`);
  }
  const ticked = Object.entries(SWITCHES).filter(([id]) => $(id).checked);
  const poi = $("poi").value.trim();
  return { ...Object.fromEntries(ticked.map(([, key]) => [key, true])), ...(poi && { poi }), ...typed };
}

// A job's `hepdata` replaces whole blocks of a recipe's, so the fields are laid over the recipe's here.
export function withFields(options, recipeMetadata) {
  let result = options;
  for (const { id, path, read } of FIELDS) {
    const text = $(id).value.trim();
    if (text) result = merged(result, path.reduceRight((value, key) => ({ [key]: value }), read(text)));
  }
  if (!isObject(result.hepdata)) return result;
  const shared = Object.entries(recipeMetadata).filter(([key]) => key in result.hepdata);
  return { ...result, hepdata: merged(Object.fromEntries(shared), result.hepdata) };
}

export function hintFrom(recipeMetadata) {
  for (const { id, path, show } of FIELDS) {
    const value = at({ hepdata: recipeMetadata }, path);
    $(id).placeholder = value !== undefined && show(value) ? `${show(value)} (from the recipe)` : HINTS.get(id) || "";
  }
}

// A value goes into its field only if the field would give it back unchanged. All else goes into the JSON.
export function restoreFields(options) {
  const rest = structuredClone(options);
  for (const [id, key] of Object.entries(SWITCHES)) {
    $(id).checked = rest[key] === true;
    if ($(id).checked) delete rest[key];
  }
  for (const { id, path, read, show } of FIELDS) {
    const value = at(rest, path);
    try {
      if (value === undefined || JSON.stringify(read(show(value))) !== JSON.stringify(value)) continue;
    } catch {
      continue;
    }
    $(id).value = show(value);
    delete at(rest, path.slice(0, -1))[path.at(-1)];
  }
  const left = pruned(rest);
  $("options").value = Object.keys(left).length ? JSON.stringify(left, null, 1) : "";
  $("more").open = Boolean($("options").value) || Object.keys(SWITCHES).some((id) => $(id).checked && $("more").contains($(id)));
  $("metadata").open = "hepdata" in options;
}
