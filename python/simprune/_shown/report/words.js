// Numbers, limits and verdicts in words.

// A system is beaten if it is not known to miss a limit, but is out of the running for the objective.
const FEASIBLE = 0, OPEN = 1, BEATEN = 2, INFEASIBLE = 3;
const VERDICT_NAMES = ["feasible", "open", "beaten", "infeasible"];
const VERDICT_MARKS = ["●", "◇", "○", "×"];

const plain = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 12, signDisplay: "negative" }).format;
const counted = (count, noun) => `${plain(count)} ${noun}${count === 1 ? "" : "s"}`;
const listed = (words) => new Intl.ListFormat("en-GB").format(words);
const nameOf = (system) => (data.labels[system] === String(system) ? `system ${system}` : data.labels[system]);
const limitInWords = (constraint, limit) => (limit === null ? "no limit" : `${constraint.words} ${plain(limit)}`);
const limitedBy = (limits) => constraints.filter((each) => limits[each.index] !== null);
const limitsInWords = (limits) => listed(limitedBy(limits).map((each) => `${each.name} ${limitInWords(each, limits[each.index])}`));

// The mean and its interval, with about two digits of the interval's width, as on the console.
function estimateOf(constraint, system) {
  const [mean, low, high] = [constraint.mean, constraint.low, constraint.high].map((each) => each[system]);
  if (Number.isNaN(mean)) return ["–", ""];
  if (constraint.isKnown) return [plain(mean), ""];
  const width = (Number.isFinite(high - low) && high - low) || constraint.tolerance;
  const decimals = 1 - Math.floor(Math.log10(width)), digits = Math.min(20, Math.max(0, decimals)), unit = 10 ** -decimals;
  const numbers = new Intl.NumberFormat("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
  const format = (value) => numbers.format(decimals < 0 ? Math.round(value / unit) * unit : value);
  if (Number.isFinite(high - low)) return [format(mean), `${format(low)} to ${format(high)}`];
  return [format(mean), Number.isFinite(low) ? `over ${format(low)}` : Number.isFinite(high) ? `under ${format(high)}` : "no interval yet"];
}

function estimateNodes(constraint, system) {
  const [mean, interval] = estimateOf(constraint, system);
  return [element("span", { className: "mean" }, mean), ...(interval ? [" ", element("span", { className: "interval" }, `(${interval})`)] : [])];
}

// Which limits a system misses or waits on.
function reasonOf(system, view) {
  const verdict = view.verdicts[system], limited = limitedBy(view.limits);
  if (system === view.leader) return view.isCertified ? "best" : "best so far";
  if (verdict === FEASIBLE) return limited.length ? "meets the limits" : "no limit set";
  if (verdict === BEATEN) {
    const isWorse = objective.isKnown && view.leader !== null && scoreOf(system) > scoreOf(view.leader);
    const why = isWorse ? `${objective.sign > 0 ? "higher" : "lower"} ${objective.name}` : "cannot win";
    if (view.isFeasible[system] && limited.length) return `meets the limits, but ${why}`;
    return data.replications[system] ? why : `not simulated: ${why}`;
  }
  const names = listed(limited.filter((each) => verdictOn(each, system, view.limits[each.index]) === verdict).map((each) => each.name));
  if (verdict === INFEASIBLE) return `misses ${names}`;
  return data.replications[system] ? `open on ${names}` : "not simulated yet";
}

function verdictNode(system, view) {
  const mark = system === view.leader && view.isCertified ? "★" : VERDICT_MARKS[view.verdicts[system]];
  const parts = [element("span", { className: "mark", ariaHidden: "true" }, mark), element("span", {}, reasonOf(system, view))];
  return element("span", { className: `verdict ${VERDICT_NAMES[view.verdicts[system]]}` }, ...parts);
}
