// What the user types, to and from the options of a job.

import { $ } from "./common.js";
import { energies, energiesText, luminosity } from "./numbers.js";

const LICENCES = { "CC BY 4.0": { name: "CC BY 4.0", url: "https://creativecommons.org/licenses/by/4.0/" } };
// A comma within brackets, as in p_{T,1}, parts nothing.
const parts = (text) => text.split(/[,;](?![^([{]*[)\]}])/).map((part) => part.trim()).filter(Boolean);
const isObject = (value) => value?.constructor === Object;

const TEXT = { read: (text) => text, show: String };
const LIST = { read: parts, show: (value) => [value].flat().join(", ") };
const FIELDS = [
  ...["title", "as"].map((id) => ({ id, path: [id], ...TEXT })),
  ...["comment", "description", "location", "prefix"].map((id) => ({ id, path: ["hepdata", id], ...TEXT })),
  ...["reactions", "observables", "phrases"].map((id) => ({ id, path: ["hepdata", "keywords", id], ...LIST })),
  { id: "cmenergies", path: ["hepdata", "keywords", "cmenergies"], read: energies, show: energiesText, echo: (values) => `${values.join(" and ")} GeV` },
  {
    id: "luminosity",
    path: ["hepdata", "qualifiers"],
    read: (text) => [{ name: "Luminosity", value: luminosity(text), units: "fb$^{-1}$" }],
    show: (qualifiers) => String(qualifiers.find((one) => one.name === "Luminosity")?.value ?? ""),
    echo: ([{ value }]) => `${value} fb⁻¹`,
  },
  { id: "license", path: ["hepdata", "license"], read: (name) => LICENCES[name], show: (licence) => licence.name },
];
const SWITCHES = { blind: "blind", "ignore-digest": "ignore_digest", "real-zeros": "real_zeros", "skip-reuse": "skip_reuse", "attach-full": "attach_full", linear: "linear" };
const isFit = () => !$("fit-row").hidden;
const ECHOED = FIELDS.filter((field) => field.echo);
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

function typedJson(text) {
  try {
    return JSON.parse(text);
  } catch (error) {
    $("more").open = true;
    throw new Error(`The text under More options is no JSON object like {"seed": 2}: ${error.message}`);
  }
}

// Those that may change how the files are read. Flags are left to the server, which knows their types.
export function typedOptions() {
  const text = $("options").value.trim();
  const [json, flags] = /^(\{[^]*\})?([^]*)$/.exec(text).slice(1);
  const typed = text.startsWith("{") ? typedJson(json ?? text) : {};
  const ticked = Object.entries(SWITCHES).filter(([id]) => $(id).checked && !$(id).closest("[id$=-row][hidden]"));
  const poi = isFit() ? $("coefficients").value.trim() || "*" : $("poi").value.trim();
  return { options: { ...Object.fromEntries(ticked.map(([, key]) => [key, true])), ...(poi && { poi }), ...typed }, flags };
}

function valueOf({ id, read }) {
  try {
    return read($(id).value.trim());
  } catch (error) {
    $("metadata").open = true;
    throw new Error(`“${$(id).labels[0].textContent}” cannot be “${$(id).value.trim()}”. ${error.message}`);
  }
}

// Shows a number as it will be published, while it is typed.
function echo({ id, read, echo: text }) {
  const typed = $(id).value.trim();
  try {
    Object.assign($(`${id}-echo`), { className: "quiet", textContent: typed && `Published as ${text(read(typed))}` });
  } catch (error) {
    Object.assign($(`${id}-echo`), { className: "quiet warning", textContent: error.message });
  }
}

// A job's `hepdata` replaces whole blocks of a recipe's, so the fields are laid over the recipe's here.
export function withFields(options, recipeMetadata) {
  let result = options;
  for (const field of FIELDS.filter(({ id }) => $(id).value.trim() && !$(id).closest("[id$=-row][hidden]"))) {
    result = merged(result, field.path.reduceRight((value, key) => ({ [key]: value }), valueOf(field)));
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
  const { poi, ...rest } = structuredClone(options);
  if (isFit()) $("coefficients").value = poi ?? "";
  else $("poi").value = poi ?? "";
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
  $("options").value = Object.keys(left).length ? JSON.stringify(left) : "";
  $("more").open = Boolean($("options").value) || Object.keys(SWITCHES).some((id) => $(id).checked && $("more").contains($(id)));
  $("metadata").open = "hepdata" in options;
  ECHOED.forEach(echo);
}

for (const field of ECHOED) $(field.id).oninput = () => echo(field);
