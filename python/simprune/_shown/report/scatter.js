// The scatter of two measures.

const scatter = (() => {
  const MOST_IN_FOCUS = objective ? 20 : 200;
  const measures = [...constraints, { name: "runs", mean: data.replications }];
  const others = [...new Set([...limitedBy(answer.views[0].limits), ...measures])].filter((each) => each !== objective);
  // With an objective, the other axis has the limit that keeps out most of the rivals.
  if (objective) {
    const opening = viewAt(answer.views[0].limits, false), near = rivalsOf(opening);
    const misses = (each) => (limitedBy(opening.limits).includes(each) ? near.filter((i) => verdictOn(each, i, opening.limits[each.index]) === INFEASIBLE).length : 0);
    others.sort((a, b) => misses(b) - misses(a));
  }
  const chart = new Chart("scatter", measures, [others[0], objective ?? others[1]]);

  function axis(measure, view) {
    const limit = view.limits[measure.index] ?? undefined, isZoomed = chart.zoom.checked;
    const corners = answer.call === "frontier" ? answer.views.map((each) => each.limits[measure.index]) : [];
    const context = view.groups[FEASIBLE].length ? view.groups[FEASIBLE].slice(0, MOST_IN_FOCUS) : view.groups[INFEASIBLE].slice(0, 3);
    const focus = isZoomed ? [...view.rivals, ...context] : view.systems;
    let [low, high] = extent([...focus.map((i) => measure.mean[i]), limit, ...corners]);
    const padding = Math.max((isZoomed ? 0.25 : 0.04) * (high - low), measure.tolerance ?? 0) || 1;
    const [least, most] = extent([...measure.mean, limit, ...corners]), edge = 0.08 * (high - low) || padding;
    [low, high] = [Math.max(low - padding, least - edge), Math.min(high + padding, most + edge)];
    const ticks = roundSteps(low, high, 7).filter((tick) => low <= tick && tick <= high);
    return { measure, limit, ticks, share: (value) => (value - low) / (high - low) };
  }

  function drawFrontier(x, y, view) {
    if (answer.call !== "frontier" || x.limit === undefined || y.limit === undefined || x.measure === y.measure) return false;
    const corners = frontierOf(view, x.measure, y.measure).map(([a, b]) => [x.at(a), y.at(b)]);
    if (!corners.length) return false;
    const steps = corners.flatMap(([a, b], i) => [[a, i ? corners[i - 1][1] : -1e4 * y.measure.sign], [a, b]]);
    chart.line([...steps, [1e4 * x.measure.sign, corners.at(-1)[1]]], "muted", 1.2);
    return true;
  }

  function draw(view) {
    const [x, y] = chart.chosen.map((measure) => axis(measure, view));
    const box = chart.begin(y.ticks.map(plain));
    x.at = (value) => box.left + x.share(value) * (box.right - box.left);
    y.at = (value) => box.bottom + y.share(value) * (box.top - box.bottom);
    const upright = (value) => [[x.at(value), box.top], [x.at(value), box.bottom]];
    const level = (value) => [[box.left, y.at(value)], [box.right, y.at(value)]];
    [...x.ticks.map(upright), ...y.ticks.map(level)].forEach((ends) => chart.line(ends, "infeasible-tint", 1));
    chart.axes(...[x, y].map(({ ticks, at }) => ticks.map((tick) => [plain(tick), at(tick)])));

    const drawn = view.systems
      .map((system) => ({ system, x: x.at(x.measure.mean[system]), y: y.at(y.measure.mean[system]) }))
      .filter((point) => point.x >= box.left && point.x <= box.right && point.y >= box.top && point.y <= box.bottom);
    const limited = [[x, upright], [y, level]].filter(([{ limit }]) => Number.isFinite(limit));
    let hasFrontier = false;
    chart.within(() => {
      for (const [{ limit, measure, at }, ends] of limited) {
        if (measure.tolerance) chart.line(ends(limit), "band", Math.abs(at(limit + measure.tolerance) - at(limit - measure.tolerance)));
      }
      hasFrontier = drawFrontier(x, y, view);
      for (const verdict of [INFEASIBLE, BEATEN, OPEN, FEASIBLE]) {
        const own = drawn.filter((point) => view.verdicts[point.system] === verdict);
        const onePerSpot = new Map(own.map((point) => [(point.x >> 1) * 4096 + (point.y >> 1), point]));
        chart.marks(verdict, onePerSpot.values(), own.length > 300 ? 2 : 4);
      }
      for (const [{ limit }, ends] of limited) chart.line(ends(limit), "ink", 1, [5, 4]);
    });
    const leader = drawn.find((point) => point.system === view.leader);
    if (leader) chart.leader(leader.x, leader.y, view.isCertified);

    chart.describe = (atX, atY) => {
      const distance = (point) => Math.hypot(point.x - atX, point.y - atY);
      const [nearest] = drawn.filter((point) => distance(point) < 12).sort((a, b) => distance(a) - distance(b));
      return nearest ? `${shortNameOf(nearest.system)}: ${reasonOf(nearest.system, view)}` : "";
    };
    byId("scatter-note").textContent = [
      limited.length && `Dashed: the limits${limited.some(([{ measure }]) => measure.tolerance) ? ", with the tolerance as a yellow band" : ""}.`,
      hasFrontier && "Solid: the tightest limits that some system is known to meet.",
      drawn.length < view.systems.length && `${plain(drawn.length)} of ${plain(view.systems.length)} ${NOUN}s are in view.`,
    ].filter(Boolean).join(" ");
    chart.canvas.ariaLabel = `${y.measure.name} against ${x.measure.name}. The table of systems has the same values.`;
  }

  return { draw };
})();
