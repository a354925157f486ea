// The page's own words for faults and diagnostics, written from their codes and fields. No sentence of hepsl's is edited.

import { $, element } from "./common.js";

const REMOVE = "Remove it, or drop a good copy.";
const FLAGS = "The flags of a release can be typed under More options. Others, like those of a limit, are for the command line.";

// For each option: the control that sets it, and how to use that.
const CONTROLS = {
  source: ["member", "choose one under “Model”"],
  member: ["member", "choose one under “Model”"],
  measurement: ["measurement", "choose one under “Measurement”"],
  patch: ["patch", "choose another under “Signal”"],
  patchset: ["patchset", "choose one under “Patchset”", "drop the patchset"],
  signal: ["signal", "choose a file under “Yields table”", "drop a CSV file with the signal's yields"],
  table: ["table", "name the one to read under “Tables”"],
  observed: ["observed", "name the data under “Observed”"],
  background: ["background", "name the background under “Background”"],
  covariance: ["covariance", "drop the matrix if it is missing, and name it under “Covariance”; or type none there"],
  poi: ["poi", "name one under “Parameters of interest”"],
  signal_region: ["channels", "give a channel the role “signal region”"],
  blind: ["blind", "tick “Blind” if the analysis is blinded"],
  real_zeros: ["real-zeros", "tick “Data that are all zero are real” under More options"],
  ignore_digest: ["ignore-digest", "tick “Use the patchset even if it was made for another workspace” under More options"],
  attach_full: ["attach-full", "untick “Attach the full model”"],
};

function remedyFor(option) {
  const [id, words, without] = CONTROLS[option] ?? [];
  if (id && !$(id).closest("[id$=-row][hidden]")) return words;
  return without ?? `type --${option.replaceAll("_", "-")} with its value under More options`;
}

// Only a plain word: a name keeps its case.
const capitalised = (text) => text.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
const sentence = (text) => `${capitalised(text)}.`;
const remedies = (options) => [...new Set(options.map(remedyFor))].join(", or ");
const listed = (names) => new Intl.ListFormat("en-GB").format(names);

// Each gives what is wrong, what to do, and perhaps hepsl's account of the cause.
const BY_CODE = {
  missing_file: ({ file, missing }) => [
    `${file ?? "The model"} needs ${listed(missing)}.`,
    `Drop ${missing.length > 1 ? "those files" : "that file"} too${file ? `, or remove ${file}` : ""}.` +
      (missing.some((name) => name.includes("/")) ? " A whole folder can be dropped, and keeps its sub-folders." : ""),
  ],
  no_model: () => ["None of these files is a model.", "Drop the workspace, datacard or table of yields that they belong to."],
  unknown_file: ({ file, cause }) => [`${file} is no model, patch or table.`, REMOVE, cause],
  names_taken: ({ cause }) => [
    "The submission already has tables of these names.",
    "Fill in another “Prefix of the tables' names” under HEPData metadata.",
    cause,
  ],
  other_kind_of_model: ({ file }) => file && [`${file} does not apply to this kind of model.`, "Remove it, or drop the pyhf workspace that it was made for."],
  several_columns: ({ file, role, choices }) =>
    file && role === "signal" && [
      `${file} has several columns that could be the yields.`,
      `Name one under “Column of the yields”: ${choices.map((one) => one.replace(`${file}:`, "")).join(", ")}. If it is the wrong file, remove it, or drop a good copy.`,
    ],
};

const BY_ROLE = {
  "": "cannot be read",
  model: "cannot be read as a model",
  patchset: "cannot be used as this model's patchset",
  patch: "cannot be applied to the model",
  signal: "cannot be used as the signal's yields",
  prediction: "cannot be fitted to this model",
};

function worded(fault) {
  const { file, role, cause, advice, options, choices, parts } = fault;
  const own = BY_CODE[fault.code]?.(fault);
  if (own) return own;
  const whole = [cause, advice].filter(Boolean).join("; ");
  if (file && parts.length) return [`${file} cannot be read with ${listed(parts)}.`, "Remove the one that is wrong, or drop a good copy.", whole];
  if (file && role === "table") return [`${file} is no model by itself.`, "Drop the model or the other tables that it belongs to. Or remove it, or drop a good copy.", whole];
  if (file && options.length) return [`${file} ${BY_ROLE[role]}.`, `${REMOVE} Or ${remedies(options)}.`, cause];
  if (file) return [`${file} ${BY_ROLE[role]}.`, REMOVE, whole];
  if (options.length) return [`${capitalised(cause)}.`, sentence(remedies(options)), choices.length ? `The choices: ${choices.join(", ")}` : options.some((one) => one in CONTROLS) ? "" : advice];
  return [capitalised(whole), role in CONTROLS ? sentence(remedyFor(role)) : "", advice === undefined ? "" : FLAGS];
}

const message = ([what, remedy, why], className = "") =>
  element("div", { className }, element("p", {}, element(remedy ? "b" : "span", {}, what), remedy ? ` ${remedy}` : ""), element("p", { className: "quiet" }, why ?? ""));

export function faultMessage(fault) {
  for (const option of fault.options) $(CONTROLS[option]?.[0] ?? "options").closest("details")?.setAttribute("open", "");
  return message(worded(fault));
}

export function unusedMessage(name, { kinds, predictions }) {
  const what = kinds[name] === "stray" ? "is no model, patch or table, and is not used" : "is not used by this model";
  const uses = [name in predictions && "tick it under “Predictions”", kinds[name] === "hepdata" && !$("signal-row").hidden && "choose it under “Yields table”"].filter(Boolean);
  return message([`${name} ${what}.`, REMOVE + (uses.length ? ` To use it, ${uses.join(", or ")}.` : "")], "mixed");
}

// These say all that hepsl's text does.
const DIAGNOSTICS = {
  no_keywords: "The HEPData tables have no keywords, so searches on the site will miss them. Fill in “Collision energy” and “Reactions” under HEPData metadata.",
  comment_kept: "The abstract that you gave is not used: the submission that the tables were added to keeps its own. To change that one, edit the comment in its submission.yaml.",
  no_signal_process: "The card has no signal: Combine takes only processes numbered 0 or below for one. Renumber it, or drop a CSV file of yields and choose that under “Yields table”.",
};
// Here hepsl's text names bins or parameters, so it stays, and the control follows it.
const SETTLED_BY = { zero_data: ["blind", "real_zeros"], fractional_data: ["blind"], unused_poi: ["poi"] };

export const isWarning = (diagnostic) => diagnostic.level === "warning";

export function diagnosticItems(diagnostics) {
  const items = diagnostics.map((one) => {
    const text = DIAGNOSTICS[one.code] ?? one.text + (one.code in SETTLED_BY ? `. On this page, ${remedies(SETTLED_BY[one.code])}.` : "");
    return element("li", { className: isWarning(one) ? "warning" : "", title: one.code }, (isWarning(one) ? "warning: " : "") + text);
  });
  const hasOwnAdvice = diagnostics.some((one) => isWarning(one) && !(one.code in DIAGNOSTICS || one.code in SETTLED_BY));
  return hasOwnAdvice ? [...items, element("li", {}, FLAGS)] : items;
}
