// Numbers, limits and verdicts in words.

// A system is beaten if it is not known to miss a limit, but is out of the running for the objective.
const FEASIBLE = 0, OPEN = 1, BEATEN = 2, INFEASIBLE = 3;
const VERDICT_NAMES = ["feasible", "open", "beaten", "infeasible"];
const VERDICT_MARKS = ["●", "◇", "○", "×"];

const plain = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 12, signDisplay: "negative" }).format;
const counted = (count, noun) => `${plain(count)} ${noun}${count === 1 ? "" : "s"}`;
const listed = (words) => new Intl.ListFormat("en-GB").format(words);
const shortlisted = (words) => listed(words.length > 4 ? [...words.slice(0, 3), `${words.length - 3} more`] : words);
const NOUN = data.isSpace ? "plan" : "system";
const nameOf = (system) => data.labels[system];

// A plan of many parts is told by how it differs from the one that the page gives whole.
const hasLongPlans = data.isSpace && data.parameters.length > 8;
function shortNameOf(system) {
  const leader = data.search?.leader ?? null;
  if (!hasLongPlans || leader === null) return nameOf(system);
  const changes = data.parameters.filter(({ codes }) => codes[system] !== codes[leader]).map(({ name, levels, codes }) => `${name}=${levels[codes[system]]}`);
  const own = answer.choice === null ? "the leading plan" : "the chosen plan";
  if (system === leader) return own;
  return changes.length > 4 ? `plan ${system}, which differs in ${changes.length} places` : `${own} with ${listed(changes)}`;
}

const withUnit = ({ affixes: [before, after] }, digits) => digits.replace(/^[+-]?/, (sign) => sign + before) + after;
const limitInWords = (constraint, limit) => (limit === null ? "no limit" : `${constraint.words} ${withUnit(constraint, plain(limit))}`);
const limitedBy = (limits) => constraints.filter((each) => limits[each.index] !== null);
const limitsInWords = (limits) => listed(limitedBy(limits).map((each) => `${each.name} ${limitInWords(each, limits[each.index])}`));

// A value within this share of its tolerance is 0, but for rounding in the model.
const ROUNDING = 1e-7;
const denoised = (value, tolerance) => (Math.abs(value) < ROUNDING * tolerance ? 0 : value);

// A value and its interval, with about two digits of the interval's width, as on the console.
function estimated([low, mean, high], tolerance, { isDifference = false } = {}) {
  if (Number.isNaN(mean)) return ["–", ""];
  const plus = isDifference && denoised(mean, tolerance) > 0 ? "+" : "";
  if (!tolerance || (isDifference && high - low <= ROUNDING * tolerance)) return [plus + plain(Number(denoised(mean, tolerance).toPrecision(isDifference ? 10 : 12))), ""];
  const decimals = 1 - Math.floor(Math.log10((Number.isFinite(high - low) && high - low) || tolerance));
  const digits = Math.min(20, Math.max(0, decimals)), unit = 10 ** -decimals;
  const numbers = new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
  const format = (value) => numbers.format(decimals < 0 ? Math.round(value / unit) * unit : value);
  // An end must not round to the zero that it is clear of.
  const end = (value, side, words) => (isDifference && side * value > 0 && side * value < unit / 2 ? `just ${words} 0` : format(value));
  if (Number.isFinite(high - low)) return [plus + format(mean), `${end(low, 1, "over")} to ${end(high, -1, "under")}`];
  return [plus + format(mean), Number.isFinite(low) ? `over ${format(low)}` : Number.isFinite(high) ? `under ${format(high)}` : "no interval yet"];
}

// Under a heading that has the unit, the numbers stand bare.
function estimateOf(constraint, system, hasUnit) {
  const [mean, interval] = estimated(intervalOf(constraint, system), constraint.tolerance);
  return [hasUnit && mean !== "–" ? withUnit(constraint, mean) : mean, interval];
}

function estimateNodes(constraint, system, hasUnit) {
  const [mean, interval] = estimateOf(constraint, system, hasUnit);
  return [element("span", { className: "mean" }, mean), ...(interval ? [" ", element("span", { className: "interval" }, `(${interval})`)] : [])];
}

// As `verdict` in close_calls.py.
function verdictInWords(isMet, isCloseCall, names = []) {
  const word = isMet ? "met" : "missed", on = names.length ? ` on ${shortlisted(names)}` : "";
  return isCloseCall ? `too close to call${on}, counted as ${word}` : word;
}

// Which limits a system misses or waits on, and those on which it is too close to call.
function reasonOf(system, view) {
  const verdict = view.verdicts[system], limited = limitedBy(view.limits), names = (some) => some.map((each) => each.name);
  const close = names(closeCallsOf(system, view)), closeCall = close.length ? verdictInWords(verdict !== INFEASIBLE, true, close) : "";
  if (system === view.leader) return [view.isCertified ? "best" : "best so far", closeCall].filter(Boolean).join("; ");
  if (verdict === FEASIBLE) return closeCall || (limited.length ? "meets the limits" : "no limit set");
  if (verdict === BEATEN) {
    const isWorse = objective.isKnown && view.leader !== null && scoreOf(system) > scoreOf(view.leader);
    const why = isWorse ? `${objective.sign > 0 ? "higher" : "lower"} ${objective.name}` : "cannot win";
    if (data.search && view.isAnswer && objective.isKnown && scoreOf(system) < objective.sign * data.search.bound) return "ruled out by another plan's runs";
    if (view.isFeasible[system] && limited.length && !closeCall) return `meets the limits, but ${why}`;
    return data.replications[system] ? why : `not run: ${why}`;
  }
  const own = limited.filter((each) => verdictOn(each, system, view.limits[each.index]) === verdict);
  if (verdict === INFEASIBLE) return closeCall || `misses ${shortlisted(names(own.filter((each) => !isClose(each, system, view.limits[each.index]))))}`;
  return data.replications[system] ? `undecided on ${shortlisted(names(own))}` : "not run yet";
}

function verdictNode(system, view) {
  if (view.isBare) return "";
  const mark = system === view.leader && view.isCertified ? "★" : VERDICT_MARKS[view.verdicts[system]];
  const parts = [element("span", { className: "mark", ariaHidden: "true" }, mark), element("span", {}, reasonOf(system, view))];
  return element("span", { className: `verdict ${VERDICT_NAMES[view.verdicts[system]]}` }, ...parts);
}
