// The answer's systems beside their closest rivals, with intervals as bars.

const rivals = (() => {
  // A share of the track for each value. One far-off rival may leave the scale, or it would flatten the rest.
  function scaleOf(constraint, systems, limit) {
    const ends = (i) => [constraint.low[i], constraint.mean[i], constraint.high[i]].filter(Number.isFinite);
    let [low, high] = extent([...systems.flatMap(ends), limit]);
    const first = systems.find((i) => !Number.isNaN(constraint.mean[i]));
    const centre = Number.isFinite(limit) ? limit : constraint.mean[first];
    if (Number.isFinite(centre) && !constraint.isKnown) {
      const distances = systems.map((i) => Math.abs(constraint.mean[i] - centre)).filter(Number.isFinite).sort((a, b) => a - b);
      const own = ends(first).map((end) => Math.abs(end - centre));
      const reach = 2.5 * Math.max(distances[distances.length >> 1] ?? 0, ...own, constraint.tolerance);
      [low, high] = [Math.max(low, centre - reach), Math.min(high, centre + reach)];
    }
    const padding = 0.06 * (high - low) || constraint.tolerance || 1;
    return (value) => (value - low + padding) / (high - low + 2 * padding);
  }

  function piece(className, from, to = from) {
    const [left, right] = [from, to].map((share) => 100 * Math.min(1, Math.max(0, share)));
    const node = element("i", { className });
    Object.assign(node.style, { left: `${left}%` }, from === to ? {} : { width: `${right - left}%` });
    return node;
  }

  function track(constraint, system, limit, at, overall) {
    const [low, mean, high] = [constraint.low, constraint.mean, constraint.high].map((each) => at(each[system]));
    const pieces = [];
    if (Number.isFinite(limit)) {
      pieces.push(constraint.sign > 0 ? piece("beyond", at(limit), 1) : piece("beyond", 0, at(limit)), piece("limit", at(limit)));
    }
    if (!Number.isNaN(mean)) {
      if (low < high) pieces.push(piece("bar", low, high));
      if (0 <= mean && mean <= 1) pieces.push(piece("dot", mean));
      if (low < 0) pieces.push(piece("below", 0));
      if (high > 1) pieces.push(piece("above", 1));
    }
    // Of a system that is out, only the limits that it misses stand out.
    const own = limit === null ? null : verdictOn(constraint, system, limit);
    const verdict = own === INFEASIBLE ? "missed" : overall >= BEATEN ? "aside" : VERDICT_NAMES[own ?? overall];
    return element("div", { className: `track ${verdict}`, ariaHidden: "true" }, ...pieces);
  }

  function heading(view) {
    const feasible = view.groups[FEASIBLE].length, shown = view.rivals.filter((i) => view.verdicts[i] === FEASIBLE).length;
    const running = objective ? view.contenders.length : feasible ? 0 : view.groups[OPEN].length;
    if (view.isCertified) return "The best system and its closest rivals";
    if (running) return `Still in the running: ${view.rivals.length < running ? `the first ${view.rivals.length} of ` : ""}${counted(running, "system")}`;
    if (!feasible) return "The nearest misses";
    if (feasible === 1) return "The feasible system and its closest rivals";
    return `${shown < feasible ? `${shown} of the` : "The"} ${plain(feasible)} feasible systems${shown < view.rivals.length ? " and their closest rivals" : ""}`;
  }

  function draw(view) {
    const columns = [...constraints].sort((a, b) => (b === objective) - (a === objective)).map((constraint) => {
      const limit = view.limits[constraint.index];
      const aim = constraint === objective && `${constraint.sign > 0 ? "lower" : "higher"} is better`;
      const words = [aim, (!aim || limit !== null) && limitInWords(constraint, limit)].filter(Boolean).join(", ");
      return { constraint, limit, words, at: scaleOf(constraint, view.rivals, limit) };
    });
    const cell = ({ constraint, limit, words, at }, system) => {
      const name = element("span", { className: "column" }, `${constraint.name}, ${words}`);
      return element("td", {}, name, element("span", { className: "estimate" }, ...estimateNodes(constraint, system)), track(constraint, system, limit, at, view.verdicts[system]));
    };
    const row = (system) => {
      const name = element("th", { scope: "row" }, element("span", { className: "name" }, nameOf(system)), verdictNode(system, view));
      const isChosen = objective ? system === view.leader : view.verdicts[system] === FEASIBLE;
      return element("tr", { className: isChosen ? "chosen" : "" }, name, ...columns.map((column) => cell(column, system)));
    };
    const headers = columns.map(({ constraint, words }) => element("th", { scope: "col" }, constraint.name, " ", element("small", {}, words)));
    byId("rivals-title").textContent = heading(view);
    byId("rivals").tHead.replaceChildren(element("tr", {}, element("th", { scope: "col" }, "System"), ...headers));
    byId("rivals").tBodies[0].replaceChildren(...view.rivals.map(row));
  }

  byId("rivals").style.setProperty("--columns", constraints.length);
  return { draw };
})();
