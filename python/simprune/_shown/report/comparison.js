// Each system's difference from a baseline, a block for each measure.

function showComparison() {
  const { baseline, measures } = data.comparison;
  const CLASSES = { better: "feasible", worse: "missed", same: "beaten", open: "open" };
  const MARKS = { better: "●", worse: "×", same: "=", open: "◇" };

  function differenceNodes(constraint, [low, difference, high, percent]) {
    if (Number.isNaN(difference)) return ["not run yet"];
    const [value, interval] = estimated([low, difference, high], constraint.tolerance, { isDifference: true });
    const share = Number.isFinite(percent) && denoised(difference, constraint.tolerance) ? `, ${percent > 0 ? "+" : ""}${plain(Number(percent.toPrecision(2)))}%` : "";
    return [element("span", { className: "mean" }, withUnit(constraint, value)), interval && " ", element("span", { className: "interval" }, interval && `(${interval})`, share)];
  }

  function block({ constraint: index, rows, count }) {
    const constraint = constraints[index], { tolerance, sign } = constraint;
    for (const row of rows) row.numbers = unpacked(row.numbers);
    const [low, high] = extent([-tolerance, tolerance, ...rows.flatMap((row) => [...row.numbers.slice(0, 3)])]);
    // Both sides of zero keep room for their word.
    const at = spanning([Math.min(low, -high / 3), Math.max(high, -low / 3)]);
    const line = ({ system, verdict, words, numbers }) => {
      const isSlight = verdict !== "same" && verdict !== "open" && Math.max(-numbers[0], numbers[2]) < tolerance;
      return element("tr", {},
        element("th", { scope: "row" }, shortNameOf(system)),
        element("td", { className: "value" }, ...differenceNodes(constraint, numbers)),
        element("td", { className: "drawn" }, track(CLASSES[verdict], linePieces(constraint, 0, at), intervalPieces(numbers.slice(0, 3), at))),
        element("td", { className: `said ${CLASSES[verdict]}` }, `${MARKS[verdict]} ${words}${isSlight ? ", by less than the tolerance" : ""}`));
    };
    const [left, right] = sign > 0 ? ["better", "worse"] : ["worse", "better"];
    const zero = axisUnder([["0", at(0)]]);
    zero.firstChild.append(element("small", { className: "before" }, `← ${left}`), element("small", { className: "after" }, `${right} →`));
    const foot = element("tr", { className: "foot" }, element("th"), element("td", { className: "value" }), element("td", { className: "drawn" }, zero), element("td", { className: "said" }));
    const level = element("small", {}, `${shortNameOf(baseline)}: `, ...estimateNodes(constraint, baseline, true));
    return element("div", { className: "block" },
      element("h3", {}, constraint.name, " ", level),
      element("table", { className: "rows" }, element("tbody", {}, ...rows.map(line)), element("tfoot", {}, foot)),
      ...(rows.length < count ? [element("p", { className: "note" }, `These are the best ${rows.length} of ${plain(count)}. The comparison's to_frame() has them all.`)] : []));
  }

  byId("differences-title").textContent = `Differences from ${shortNameOf(baseline)}`;
  byId("differences").append(...measures.map(block));
  byId("differences-section").hidden = !measures.length;
}
