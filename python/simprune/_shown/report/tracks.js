// Intervals as bars on a line. `at` turns a value into a share of that line's length.

function piece(className, from, to = from) {
  const [left, right] = [from, to].map((share) => 100 * Math.min(1, Math.max(0, share)));
  const node = element("i", { className });
  Object.assign(node.style, { left: `${left}%` }, from === to ? {} : { width: `${right - left}%` });
  return node;
}

function spanning([low, high], unit) {
  const padding = 0.06 * (high - low) || unit || 1;
  return (value) => (value - low + padding) / (high - low + 2 * padding);
}

// A line, with the constraint's tolerance on both sides of it.
function linePieces(constraint, value, at) {
  const band = constraint.tolerance ? [piece("band", at(value - constraint.tolerance), at(value + constraint.tolerance))] : [];
  return [...band, piece("limit", at(value))];
}

function limitPieces(constraint, limit, at) {
  if (!Number.isFinite(limit)) return [];
  return [constraint.sign > 0 ? piece("beyond", at(limit), 1) : piece("beyond", 0, at(limit)), ...linePieces(constraint, limit, at)];
}

function intervalPieces(interval, at) {
  const [low, mean, high] = Array.from(interval, at);
  if (Number.isNaN(mean)) return [];
  return [
    low < high && piece("bar", low, high),
    0 <= mean && mean <= 1 && piece("dot", mean),
    low < 0 && piece("below", 0),
    high > 1 && piece("above", 1),
  ].filter(Boolean);
}

const track = (className, ...pieces) => element("div", { className: `track ${className}`, ariaHidden: "true" }, ...pieces.flat());

// Of a system that is out, only the limits that it misses stand out.
function meanTrack(constraint, system, view, at) {
  const limit = view.limits[constraint.index], overall = view.verdicts[system];
  const own = limit === null ? null : verdictOn(constraint, system, limit);
  const verdict = own === INFEASIBLE ? "missed" : overall >= BEATEN ? "aside" : VERDICT_NAMES[own ?? overall];
  return track(verdict, limitPieces(constraint, limit, at), intervalPieces(intervalOf(constraint, system), at));
}

// Words under a track. Each is a pair of a text and the share at which it is centred.
function axisUnder(labels) {
  const label = ([text, share]) => {
    const node = element("span", {}, text);
    node.style.left = `${100 * share}%`;
    return node;
  };
  return element("div", { className: "axis", ariaHidden: "true" }, ...labels.map(label));
}
