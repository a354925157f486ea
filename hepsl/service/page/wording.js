// hepsl's messages name flags and options. Here they name the control that does the same.

const CONTROLS = {
  source: "“Model”",
  member: "“Model”",
  measurement: "“Measurement”",
  patch: "“Signal”",
  patchset: "“Patchset”",
  signal: "“Yields table”",
  table: "“Tables”",
  observed: "“Observed”",
  background: "“Background”",
  covariance: "“Covariance”",
  add_to: "“Add the tables to”",
  blind: "“Blind”",
  as: "“Release it as”",
  poi: "“Parameters of interest”",
  title: "“Title”",
  control_region: "the role “control region”",
  signal_region: "the role “signal region”",
  ignore_digest: "“Use the patchset even if it was made for another workspace” under More options",
  skip_reuse: "“Skip other signals” under More options",
};

// These controls appear only with their file, so a message that asks for one must ask for the file.
const PHRASES = [
  [/; add its file, or name it in the option 'source'/, "; drop its file too"],
  [/set `keywords` in the hepdata metadata/, "fill in “Collision energy” and “Reactions” under HEPData metadata"],
  [/\badd --patchset FILE/g, "drop the patchset too"],
  [/(?<=with )--method \w+/g, "`hepsl limit $&`"],
  [/--blind ('[^']*'|GLOB)/g, '"blind": $1 in the JSON under More options'],
  [/\bits --patchset\b/g, "its patchset"],
  [/\b(with|use|give|add|or) --signal(?![\w-])/g, "$1 a dropped CSV file of yields"],
  [/\badd (?=--(ignore-digest|skip-reuse|blind\b))/g, "tick "],
  [/\bname it in the option '/g, "choose it under the option '"],
];

// A whole command in backticks is advice for the command line, and stays.
const FLAG = /`hepsl [^`]*`|(?<=^|[\s(])`?--([a-z][a-z0-9-]*)(?: (?:FILE\b|NAME\b(?!=)|PATH\b|TABLE\[:COLUMN\]))?`?/g;

export function inPageWords(message) {
  const control = (key) => CONTROLS[key] || `"${key}" in the JSON under More options`;
  return PHRASES.reduce((text, [pattern, words]) => text.replace(pattern, words), message)
    .replace(FLAG, (whole, flag) => (flag ? control(flag.replaceAll("-", "_")) : whole))
    .replace(/\bthe option '(\w+)'/g, (whole, key) => CONTROLS[key] || whole);
}
