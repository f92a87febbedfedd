// A search of a Space: the plan, why no better one will do, and how the search closed in.

const search = (() => {
  byId("search").hidden = !data.search;
  if (!data.search) return { show() {}, draw() {} };
  const { leader, plan, steps, course, bound } = data.search;
  const asked = answer.views[0].limits, isSettled = answer.choice !== null;
  const amount = (value) => withUnit(objective, plain(objective.isKnown ? value : Number(value.toPrecision(3))));
  const [better, beyond] = objective.sign > 0 ? ["lower", "below"] : ["higher", "above"];
  const chart = new Chart("course");

  function showPlan() {
    // Like quantities, such as the hours of a roster, are also drawn as a profile.
    const isProfile = plan.length > 4 && plan.every((axis) => axis.range && axis.range === plan[0].range);
    const top = Math.max(...plan.map((axis) => axis.level + 1));
    const tile = ({ name, value, range, level }) => {
      const bar = element("i");
      bar.style.height = `${(2.6 * (level + 1)) / top}rem`;
      const aside = isProfile ? [bar] : range ? [element("small", {}, `from ${range}`)] : [];
      return element("div", {}, element("dt", {}, name), element("dd", {}, element("b", {}, value), ...aside));
    };
    byId("plan-section").hidden = leader === null;
    byId("plan-title").textContent = isSettled ? "The plan" : "The best plan so far";
    byId("plan").classList.toggle("profile", isProfile);
    byId("plan").style.setProperty("--parts", plan.length);
    byId("plan").style.setProperty("--longest", Math.max(3, ...plan.map((axis) => Math.max(axis.name.length, 1.5 * axis.value.length))));
    byId("plan").append(...plan.map(tile));
    say("plan-note", isProfile && `Each could be ${plan[0].range}.`);
  }

  const isCloseCall = ({ constraint, shownBy }) => shownBy !== null && isClose(constraints[constraint], shownBy, asked[constraint]);

  // The clearest limit that a plan misses, the verdict, and the mean that shows it.
  function faultOf({ missed, isSetAside }) {
    if (!missed.length) return [[], [isSetAside ? "set aside" : "gains too little to matter"], []];
    const [first, ...others] = [...missed].sort((a, b) => isCloseCall(a) - isCloseCall(b) || b.isOwn - a.isOwn);
    const constraint = constraints[first.constraint], also = shortlisted(others.map((each) => constraints[each.constraint].name));
    const value = first.shownBy === null ? [withUnit(constraint, plain(first.value))] : estimateNodes(constraint, first.shownBy, true);
    return [
      [`${constraint.name} ${limitInWords(constraint, asked[first.constraint])}`, element("small", {}, also && `, and the limit${others.length > 1 ? "s" : ""} on ${also}`)],
      [verdictInWords(false, isCloseCall(first))],
      [...value, first.isOwn ? "" : " †"],
    ];
  }

  function showSteps() {
    byId("steps-section").hidden = !isSettled;
    if (!isSettled) return;
    const own = objective.mean[leader], isCost = objective.isKnown && objective.sign > 0;
    const row = (step) => {
      const gain = step.objective === null ? "" : `${isCost ? "saves" : "gains"} ${amount(Number(Math.abs(own - step.objective).toPrecision(10)))}`;
      const [limit, verdict, mean] = faultOf(step), change = `${step.axis} from ${plan.find((axis) => axis.name === step.axis).value} to ${step.value}`;
      return element("tr", {}, element("th", { scope: "row" }, change), element("td", { hidden: !objective.isKnown }, gain),
        ...[limit, mean, verdict].map((parts, i) => element("td", { className: i ? "" : "fault" }, ...parts)));
    };
    const limit = objective.isKnown && Math.abs(bound - own) <= 1e-12 * Math.abs(own)
      ? `Every plan with ${objective.name} ${beyond} ${amount(own)} is ruled out.`
      : objective.isKnown ? `Every plan with ${objective.name} ${beyond} ${amount(bound)} is ruled out, so none could gain more than ${amount(Math.abs(own - bound))}.`
      : `Every other plan is ruled out, or cannot have ${better} ${objective.name} by enough to matter.`;
    byId("steps-title").textContent = isCost ? "Why nothing cheaper will do" : `Why no plan with ${better} ${objective.name} will do`;
    say("steps-lead", `${limit} They need not all be run: when a plan misses a limit, so does every plan that can do no better on it.`);
    byId("steps").tBodies[0].append(...steps.map(row));
    byId("steps").hidden = !steps.length;
    Object.assign(byId("steps-gain"), { textContent: objective.name, hidden: !objective.isKnown });
    const misses = steps.flatMap((step) => step.missed);
    say("steps-note", [
      byId("steps").textContent.includes("†") && "† Measured on another plan, which does at least as well on that limit.",
      misses.some(isCloseCall) && "A plan that is too close to call could at best scrape past the limit, by less than the tolerance. It was not run further, and may be far worse.",
    ].filter(Boolean).join(" "));
  }

  function show() {
    showPlan();
    showSteps();
    const last = course.at(-1), found = course.find((point) => point.isFeasible);
    byId("course-section").hidden = course.length < 2;
    if (course.length < 2) return;
    say("course-lead", [
      found ? `After ${counted(found.replications, "run")}, a plan with ${objective.name} ${objective.isKnown ? "" : "about "}${amount(found.best)} was known to meet the limits.` : "No plan is known to meet the limits.",
      found && last.best !== null && last.bound !== null && `After ${plain(last.replications)}, the best plan stood at ${objective.isKnown ? "" : "about "}${amount(last.best)} and the bound at ${amount(last.bound)}.`,
    ].filter(Boolean).join(" "));
    say("course-bound", `the bound: every plan with ${objective.name} ${beyond} it is ruled out.`);
    chart.canvas.ariaLabel = `The best plan's ${objective.name} and the bound, over the runs.`;
  }

  function draw() {
    if (course.length < 2) return;
    const end = course.at(-1).replications;
    // The first guesses are far off, and would flatten the rest.
    const start = Math.min(course.find((point) => point.isFeasible)?.replications ?? 0, end / 2);
    const later = course.filter((point, i) => (course[i + 1]?.replications ?? Infinity) > Math.max(start, end / 20));
    let [low, high] = extent(later.flatMap((point) => [point.best, point.bound]));
    const padding = 0.15 * (high - low) || 0.05 * Math.abs(high) || 1;
    [low, high] = [low - padding, high + padding];
    const up = roundSteps(low, high, 6).filter((tick) => low <= tick && tick <= high), box = chart.begin(up.map(plain)), pen = chart.pen;
    const x = (runs) => box.left + (runs / end) * (box.right - box.left), y = (value) => box.bottom + ((value - low) / (high - low)) * (box.top - box.bottom);
    for (const tick of up) chart.line([[box.left, y(tick)], [box.right, y(tick)]], "infeasible-tint", 1);
    const across = roundSteps(0, end, 8).filter((tick) => tick <= end && Number.isInteger(tick));
    chart.axes(across.map((tick) => [plain(tick), x(tick)]), up.map((tick) => [plain(tick), y(tick)]), ["runs", objective.title]);
    // A value holds until the next was noted.
    const stair = (key, i) => {
      const [own, next] = [course[i], course[i + 1] ?? course[i]];
      return [[x(own.replications), y(own[key])], [x(next.replications), y(own[key])], [x(next.replications), y(next[key] ?? own[key])]];
    };
    chart.within(() => course.forEach((point, i) => {
      if (point.best === null || point.bound === null || !point.isFeasible) return;
      const [[left, top], [right]] = stair("best", i);
      pen.fillStyle = colour("feasible-tint");
      pen.fillRect(left, top, right - left + 0.5, y(point.bound) - top);
    }));
    chart.within(() => course.forEach((point, i) => {
      if (point.bound !== null) chart.line(stair("bound", i), "open", 1.3);
      if (point.best !== null) chart.line(stair("best", i), "feasible", 2.6, point.isFeasible ? [] : [2, 4]);
    }));
    if (course.at(-1).isFeasible) chart.leader(x(end), y(course.at(-1).best), isSettled);
  }

  return { show, draw };
})();
