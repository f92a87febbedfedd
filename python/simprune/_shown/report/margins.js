// Where there are too many limits for a column each: one system against them all, a row each.

const margins = (() => {
  function draw(view) {
    const [system] = view.rivals, shown = isWide && system !== undefined ? tightestFirst(system, view.limits) : [];
    byId("margins-section").hidden = !shown.length;
    if (!shown.length) return;
    // The limits line up, and every row is on one scale, in shares of its limit.
    const inUnits = (each, value) => (value - view.limits[each.index]) / unitOf(each, view.limits[each.index]);
    const widest = Math.max(...shown.map((each) => inUnits(each, view.limits[each.index] + each.tolerance)));
    const ends = extent([-widest, widest, ...shown.flatMap((each) => intervalOf(each, system).map((value) => inUnits(each, value)))]);
    const middle = shown[shown.length >> 1], reach = Math.max(12 * widest, 2 * Math.abs(inUnits(middle, middle.mean[system])) || 0) || 1;
    const share = spanning([Math.max(ends[0], -reach), Math.min(ends[1], reach)]);
    const row = (each) => {
      const limit = view.limits[each.index], verdict = verdictOn(each, system, limit);
      const words = verdict === OPEN ? "not decided yet" : verdictInWords(verdict === FEASIBLE, isClose(each, system, limit));
      return element("tr", {},
        element("th", { scope: "row" }, each.name, " ", element("small", {}, limitInWords(each, limit))),
        element("td", { className: "value" }, ...estimateNodes(each, system, true)),
        element("td", { className: "drawn" }, meanTrack(each, system, view, (value) => share(inUnits(each, value)))),
        element("td", { className: `said ${VERDICT_NAMES[verdict]}` }, words));
    };
    const who = system !== view.leader ? shortNameOf(system) : `the best ${NOUN}${view.isCertified ? "" : " so far"}`;
    byId("margins-title").textContent = `Every limit for ${who}, tightest first`;
    byId("margins").tBodies[0].replaceChildren(...shown.map(row));
  }

  return { draw };
})();
