// Numbers as people type them. What could be read in two ways is refused, since it would be published.

const GEV = { mev: 1e-3, gev: 1, tev: 1e3 };
// Below this, an energy without a unit is more likely in TeV.
const LEAST_BARE_ENERGY = 30;
const PLAIN = /^\d+(\.\d+)?(e[+-]?\d+)?$/i;
const GROUPED = /(?<![\d.,])[1-9]\d?[,' \u00a0\u2009\u202f]\d{3}(?!\d|,\d)/g;

const ungrouped = (text) => text.replace(GROUPED, (number) => number.replace(/\D/g, ""));
const isPositive = (word) => PLAIN.test(word) && Number(word) > 0 && Number.isFinite(Number(word));

// In GeV. A unit holds for the numbers before it, as in "7, 8 TeV".
export function energies(text) {
  const plain = ungrouped(text);
  if (/\d,\d{1,3}(?!\d)/.test(plain)) throw new Error("A comma there could mean two things. Write 13.6 TeV or 13600, and put a semicolon between several.");
  const words = plain.replace(/[mgt]ev/gi, " $& ").split(/[\s,;]+/).filter((word) => word && word !== "and");
  const found = [];
  let unit;
  for (const word of words.reverse()) {
    if (Object.hasOwn(GEV, word.toLowerCase())) unit = GEV[word.toLowerCase()];
    else if (!isPositive(word)) throw new Error(`“${word}” is no positive number. Write it like 13600 or 13.6 TeV.`);
    else if (!unit && word < LEAST_BARE_ENERGY) throw new Error(`Say which is meant: ${+word} TeV or ${+word} GeV.`);
    else if (unit === GEV.tev && word >= GEV.tev) throw new Error(`No collider has ${+word} TeV. Is it in GeV?`);
    else found.unshift(+(word * (unit ?? 1)).toPrecision(12));
  }
  if (!found.length) throw new Error("It needs a number, like 13600 or 13.6 TeV.");
  return found;
}

export const energiesText = (values) => [values].flat().map((value) => (value < LEAST_BARE_ENERGY ? `${value} GeV` : value)).join("; ");

// In fb⁻¹.
export function luminosity(text) {
  const word = ungrouped(text).replace(/\s*(\/\s*fb|fb\s*(\^?-1|⁻¹))$/i, "");
  if (!isPositive(word)) throw new Error("It takes one number in fb⁻¹, with a decimal point, like 36.1.");
  return Number(word);
}
