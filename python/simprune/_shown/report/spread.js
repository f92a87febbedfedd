// How the single runs of the chosen systems spread: a block for each measure, a histogram for each system.

const spread = (() => {
  const FIRST_SHOWN = 4, { measures, runs, note } = data.spread;
  const isOfOne = Object.keys(runs).length === 1;
  const sum = (counts) => counts.reduce((a, b) => a + b, 0);
  const percent = (share) => `${plain(Number((100 * share).toPrecision(share > 0.99 ? 5 : 2)))}%`;
  const ofRuns = (count, total) => `${plain(count)} of ${counted(total, "run")} (${percent(count / total)})`;

  function inWords(constraint, measure, row) {
    const [least, low, middle, high, most] = row.quantiles.map((each) => denoised(each, constraint.tolerance)), far = sum(row.farBins);
    const digits = 1 - Math.floor(Math.log10(high - low || most - least || 1));
    const bare = (value) => plain(Number(Math.abs(value) < 10 ** (1 - digits) ? value.toPrecision(2) : value.toFixed(Math.min(20, Math.max(0, digits)))));
    const short = (value) => withUnit(constraint, bare(value));
    const empty = runs[row.system] - row.runs, left = empty ? ` Another ${counted(empty, "run")} had no ${constraint.per}.` : "";
    if (least === most) return [`${row.runs > 1 ? `All ${plain(row.runs)} runs` : "One run"} gave ${withUnit(constraint, plain(least))}.${left}`];
    if (measure.isBinary) return [`${ofRuns(row.ones, row.runs)} gave 1, and the others 0.`];
    const from = low < high ? `${constraint.affixes[0] ? short(low) : bare(low)} to ` : "";
    const bulk = row.runs < 20 ? "" : ` Nine in ten gave ${from}${short(high)}.`;
    const usual = `Of ${counted(row.runs, "run")}, the middle one gave ${short(middle)} and the worst ${short(constraint.sign > 0 ? most : least)}.${bulk}${left}`;
    if (!far) return [usual];
    return [usual, " ", element("b", { className: "open" }, `${ofRuns(far, row.runs)} ${far > 1 ? "were" : "was"} far worse than the rest${far > 1 ? `, at ${short(row.farMean)} on average` : ""}.`)];
  }

  function block(measure) {
    // Each point of a frontier has limits of its own.
    const constraint = constraints[measure.constraint], limit = answer.call === "frontier" ? null : answer.views[0].limits[constraint.index];
    const edge = (bin) => measure.start + bin * measure.width, bins = measure.rows[0].bins.length;
    const reach = Number.isFinite(limit) ? [limit - constraint.tolerance, limit + constraint.tolerance] : [];
    const [low, high] = extent(measure.isBinary ? [0, 1] : [edge(0), edge(bins), ...reach]), at = spanning([low, high]);

    function histogram(row) {
      const tallest = Math.max(...row.bins), mean = constraint.mean[row.system];
      const bars = row.bins.flatMap((count, bin) => {
        if (!count) return [];
        const half = measure.isBinary ? 0.03 : measure.width / 2, centre = edge(bin + 0.5);
        const node = piece(row.farBins[bin] ? "bin far" : "bin", at(centre - half), at(centre + half));
        node.style.height = `${(100 * count) / tallest}%`;
        node.title = counted(count, "run");
        return [node];
      });
      const line = Number.isFinite(limit) ? linePieces(constraint, limit, at) : [];
      return element("div", { className: "spread" },
        element("p", { className: "name", hidden: isOfOne }, shortNameOf(row.system)),
        track("histogram", bars, line, Number.isFinite(mean) ? [piece("centre", at(mean))] : []),
        axisUnder(ticks),
        element("p", { className: "note" }, ...inWords(constraint, measure, row)));
    }

    const steps = measure.isBinary ? [0, 1] : roundSteps(low, high, plain(Math.round(high)).length > 6 ? 4 : 7);
    const ticks = steps.filter((tick) => at(tick) > 0.02 && at(tick) < 0.98).map((tick) => [plain(tick), at(tick)]);
    const aside = [constraint.per && `per ${constraint.per}`, Number.isFinite(limit) && `mean ${limitInWords(constraint, limit)}`];
    return element("div", { className: "block" }, element("h3", {}, constraint.title, " ", element("small", {}, aside.filter(Boolean).join("; "))), ...measure.rows.map(histogram));
  }

  function show() {
    const drawn = measures.filter((each) => each.rows.length);
    const far = (each) => sum(each.rows.flatMap((row) => row.farBins));
    // They are pointed to from the top where they move a mean by more than its tolerance.
    const weight = (row) => (Math.abs(row.farMean - row.quantiles[2]) * sum(row.farBins)) / row.runs;
    const broken = drawn.filter((each) => each.rows.some((row) => weight(row) > constraints[each.constraint].tolerance));
    byId("far-out").hidden = !broken.length;
    byId("far-out").firstChild.textContent = `In some runs, ${shortlisted(broken.map((each) => constraints[each.constraint].name))} ${broken.length > 1 ? "were" : "was"} far worse than usual.`;
    say("spread-title", `How single runs vary${isOfOne ? `, for ${shortNameOf(Number(Object.keys(runs)[0]))}` : ""}`);
    if (isWide && drawn.length) {
      // Far-out runs come first, and then the tightest limits.
      const order = tightestFirst(data.chosen[0], answer.views[0].limits);
      drawn.sort((a, b) => far(b) - far(a) || order.indexOf(constraints[a.constraint]) - order.indexOf(constraints[b.constraint]));
    }
    const later = isWide ? drawn.splice(FIRST_SHOWN) : [];
    byId("spreads").append(...drawn.map(block));
    byId("more-spreads").hidden = !later.length;
    byId("more-spreads").textContent = `Show ${counted(later.length, "more measure")}`;
    byId("more-spreads").onclick = () => {
      byId("spreads").append(...later.map(block));
      byId("more-spreads").hidden = true;
      say("spread-note", note);
    };
    say("spread-note", later.length ? `These are ${drawn.length} of the ${drawn.length + later.length} measures. ${note}` : note);
    byId("spread-legend").hidden = !drawn.length;
    byId("spread-section").hidden = !drawn.length && !note;
  }

  return { show };
})();
