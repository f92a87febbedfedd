// The answer's systems beside their closest rivals, with intervals as bars.

const rivals = (() => {
  // A share of the track for each value. One far-off rival may leave the scale, or it would flatten the rest.
  function scaleOf(constraint, systems, limit) {
    const ends = (i) => intervalOf(constraint, i).filter(Number.isFinite);
    let [low, high] = extent([...systems.flatMap(ends), ...(limit === null ? [] : [limit - constraint.tolerance, limit + constraint.tolerance])]);
    const first = systems.find((i) => !Number.isNaN(constraint.mean[i]));
    const centre = Number.isFinite(limit) ? limit : constraint.mean[first];
    if (Number.isFinite(centre) && !constraint.isKnown && (limit !== null || objective)) {
      const distances = systems.map((i) => Math.abs(constraint.mean[i] - centre)).filter(Number.isFinite).sort((a, b) => a - b);
      const own = ends(first).map((end) => Math.abs(end - centre));
      const reach = 2.5 * Math.max(distances[distances.length >> 1] ?? 0, ...own, constraint.tolerance);
      [low, high] = [Math.max(low, centre - reach), Math.min(high, centre + reach)];
    }
    return spanning([low, high], constraint.tolerance);
  }

  function heading(view) {
    const feasible = view.groups[FEASIBLE].length, shown = view.rivals.filter((i) => view.verdicts[i] === FEASIBLE).length;
    const running = objective ? view.contenders.length : feasible ? 0 : view.groups[OPEN].length;
    if (view.isBare) return view.rivals.length < view.systems.length ? `The means of ${view.rivals.length} of the ${counted(view.systems.length, NOUN)}` : "The means";
    if (view.isCertified) return `The best ${NOUN} and its closest rivals`;
    if (running) return `Still in the running: ${view.rivals.length < running ? `the first ${view.rivals.length} of ` : ""}${counted(running, NOUN)}${data.isSpace ? " tried" : ""}`;
    if (!feasible) return "The nearest misses";
    if (feasible === 1) return "The system that meets the limits, and its closest rivals";
    return `${shown < feasible ? `${shown} of the` : "The"} ${plain(feasible)} systems that meet the limits${shown < view.rivals.length ? ", and their closest rivals" : ""}`;
  }

  function draw(view) {
    const columns = featuredIn(view).map((constraint) => {
      const limit = view.limits[constraint.index];
      const aim = (constraint === objective || view.isBare) && `${constraint.sign > 0 ? "lower" : "higher"} is better`;
      const words = [aim, (!aim || limit !== null) && limitInWords(constraint, limit)].filter(Boolean).join(", ");
      return { constraint, words, at: scaleOf(constraint, view.rivals, limit) };
    });
    const cell = ({ constraint, words, at }, system) => {
      const name = element("span", { className: "column" }, `${constraint.name}, ${words}`);
      return element("td", {}, name, element("span", { className: "estimate" }, ...estimateNodes(constraint, system, true)), meanTrack(constraint, system, view, at));
    };
    const row = (system) => {
      const name = element("th", { scope: "row" }, element("span", { className: "name" }, shortNameOf(system)), verdictNode(system, view));
      const isChosen = objective ? system === view.leader : !view.isBare && view.verdicts[system] === FEASIBLE;
      return element("tr", { className: isChosen ? "chosen" : "" }, name, ...columns.map((column) => cell(column, system)));
    };
    const headers = columns.map(({ constraint, words }) => element("th", { scope: "col" }, constraint.name, " ", element("small", {}, words)));
    byId("rivals-title").textContent = heading(view);
    byId("rivals").style.setProperty("--columns", columns.length);
    byId("rivals").tHead.replaceChildren(element("tr", {}, element("th", { scope: "col" }, data.isSpace ? "Plan" : "System"), ...headers));
    byId("rivals").tBodies[0].replaceChildren(...view.rivals.map(row));
    say("rivals-note", [
      view.isBare && data.comparison && "Each mean uses all of its system's runs, so these need not differ by just the differences above.",
      isWide && `${columns.length} of the ${constraints.length} measures are shown here.`,
    ].filter(Boolean).join(" "));
  }

  return { draw };
})();
