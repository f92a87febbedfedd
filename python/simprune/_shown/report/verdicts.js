// What follows from the study's data at any limits.

// The two cut-offs are in "at most" form.
function verdictOn(constraint, system, limit) {
  if (constraint.sign * limit <= constraint.infeasibleTo[system]) return INFEASIBLE;
  return constraint.sign * limit >= constraint.feasibleFrom[system] ? FEASIBLE : OPEN;
}

// As `are_close` in close_calls.py: the interval reaches the side of the limit that the verdict denies.
function isClose(constraint, system, limit) {
  const verdict = verdictOn(constraint, system, limit);
  if (constraint.isKnown || verdict === OPEN) return false;
  return (verdict === FEASIBLE) === constraint.sign > 0 ? constraint.high[system] > limit : constraint.low[system] < limit;
}

// The limits on which a system's verdict could have gone the other way. One clear miss leaves none.
function closeCallsOf(system, view) {
  const verdict = view.isFeasible[system] ? FEASIBLE : INFEASIBLE;
  const deciding = limitedBy(view.limits).filter((each) => verdictOn(each, system, view.limits[each.index]) === verdict);
  const close = deciding.filter((each) => isClose(each, system, view.limits[each.index]));
  return verdict === FEASIBLE || close.length === deciding.length ? close : [];
}

// As `excess` in misses.py.
const unitOf = (constraint, limit) => Math.max(Math.abs(limit), constraint.tolerance) || 1;
const excessOf = (constraint, system, limit) => (constraint.sign * (constraint.mean[system] - limit)) / unitOf(constraint, limit);

function tightestFirst(system, limits) {
  const room = (each) => orLast(-excessOf(each, system, limits[each.index]));
  return limitedBy(limits).filter((each) => Number.isFinite(limits[each.index])).sort((a, b) => room(a) - room(b) || 0);
}

// The measures that get a column where there is room for few.
function featuredIn(view) {
  const order = [objective, ...(isWide ? tightestFirst(view.rivals[0], view.limits) : []), ...constraints];
  return [...new Set(order.filter(Boolean))].slice(0, isWide ? 4 : undefined);
}

// Everything that the page shows at some limits.
function viewAt(limits, withPruned) {
  const verdicts = new Uint8Array(everyone.length);
  // As `worst_excess` in misses.py.
  const excess = new Float64Array(everyone.length).fill(-Infinity);
  for (const constraint of limitedBy(limits)) {
    const limit = limits[constraint.index];
    for (const i of everyone) {
      verdicts[i] = Math.max(verdicts[i], verdictOn(constraint, i, limit));
      const own = excessOf(constraint, i, limit);
      if (own > excess[i]) excess[i] = own;
    }
  }
  const systems = withPruned ? everyone : everyone.filter((i) => data.inScope[i]);
  const shown = answer.views.findIndex((each) => each.limits.every((limit, index) => limit === limits[index]));
  const isAnswer = shown >= 0 && !withPruned, isFeasible = verdicts.map((verdict) => verdict === FEASIBLE);
  const race = objective ? raceOf(systems, verdicts, isAnswer) : { contenders: [], leader: null, isCertified: false };
  if (objective) {
    const running = new Set(race.contenders);
    for (const i of systems) if (verdicts[i] !== INFEASIBLE && !running.has(i)) verdicts[i] = BEATEN;
  }
  const groups = VERDICT_NAMES.map((_, verdict) => {
    const order = objective && verdict !== INFEASIBLE ? byScore : (i, j) => excess[i] - excess[j] || i - j;
    return systems.filter((i) => verdicts[i] === verdict).sort(order);
  });
  const isBare = !objective && !limitedBy(limits).length;
  return { limits, isBare, systems, verdicts, isFeasible, groups, shown, isAnswer, ...race };
}

const leaderOf = (view) => (view.leader === null ? [] : [view.leader]);

// A search gives many plans a few runs, only to find its way.
const isMeasured = (system) => (data.isSpace ? data.replications[system] >= data.firstStage : data.replications[system] > 0);

// The leader, the other contenders, the rest by verdict, and last those without an interval.
function ranked(view) {
  const all = (data.isSpace ? [FEASIBLE, OPEN, INFEASIBLE, BEATEN].map((verdict) => view.groups[verdict]) : view.groups).flat();
  const tried = all.filter((i) => isMeasured(i) || view.isFeasible[i]);
  return [...new Set([leaderOf(view), view.contenders, tried, all].flat())];
}

// The few systems that explain the answer. While there is none, only those that may still give it.
function rivalsOf(view) {
  const [feasible, open, beaten, infeasible] = view.groups;
  const upTo = (most, ...lists) => [...new Set(lists.flatMap((list) => list.slice(0, most)))].slice(0, most);
  const tried = (systems) => systems.filter(isMeasured);
  if (view.isBare) return upTo(12, data.chosen, tried(view.systems), tried(view.systems).length ? [] : view.systems);
  if (view.isCertified) {
    const betterButOut = infeasible.filter((i) => scoreOf(i) <= scoreOf(view.leader) && (!data.isSpace || isMeasured(i))).slice(0, data.isSpace ? 5 : 3);
    const [leader, ...rivals] = upTo(6, [view.leader], betterButOut, tried(beaten), infeasible, beaten);
    return [leader, ...rivals.sort(byScore)];
  }
  if (view.contenders.length) return upTo(8, leaderOf(view), view.contenders);
  if (!feasible.length) return open.length ? upTo(8, tried(open), open) : infeasible.slice(0, 5);
  return upTo(8, feasible.slice(0, 5), tried(open).slice(0, 3), tried(infeasible).slice(0, 3), upTo(5, tried(open), tried(infeasible), infeasible, open));
}

// The tightest pairs of limits on x and y that some system is known to meet, given the others.
function frontierOf(view, x, y) {
  const others = limitedBy(view.limits).filter((each) => each !== x && each !== y);
  const corners = view.systems
    .filter((i) => Number.isFinite(x.feasibleFrom[i] + y.feasibleFrom[i]))
    .filter((i) => others.every((each) => verdictOn(each, i, view.limits[each.index]) === FEASIBLE))
    .sort((i, j) => x.feasibleFrom[i] - x.feasibleFrom[j] || y.feasibleFrom[i] - y.feasibleFrom[j]);
  const minimal = [];
  for (const i of corners) {
    if (!minimal.length || y.feasibleFrom[i] < y.feasibleFrom[minimal.at(-1)]) minimal.push(i);
  }
  return minimal.map((i) => [x.sign * x.feasibleFrom[i], y.sign * y.feasibleFrom[i]]);
}
