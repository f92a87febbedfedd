// The answer at the top, and what the page says of other limits.

let limits = [...answer.views[0].limits];
const sliders = constraints.map((constraint) =>
  slider(constraint, (limit) => {
    limits[constraint.index] = limit;
    update();
  }));

function list(node, lines) {
  node.replaceChildren(...lines.map((line) => element("li", {}, line)));
  node.hidden = !lines.length;
}

function goTo(view) {
  limits = [...view.limits];
  byId("with-pruned").checked = false;
  update();
}

// The answer and the comparison each have a card, whose ids begin with `prefix`.
function showCard(prefix, card, hasDetails = true) {
  const briefly = (line) => (hasLongPlans && data.search?.plan.length ? line.replace(nameOf(data.search.leader), "the plan below") : line);
  const [headline, ...details] = card.lines.map(briefly), isAnswered = card.isComplete && data.inScope.includes(1);
  const status = card.isReopened ? "Reopened: not certified"
    : !isAnswered ? "No certified answer yet"
    : card.doubts.length ? "Answer in doubt"
    : `Certified at ${data.confidence} confidence`;
  say(`${prefix}status`, status);
  byId(`${prefix}answer`).classList.toggle("unsure", !isAnswered || card.doubts.length > 0);
  say(`${prefix}headline`, headline);
  byId(`${prefix}headline`).classList.toggle("lengthy", headline.length > 160);
  list(byId(`${prefix}details`), hasDetails ? details : []);
  say(`${prefix}since`, card.since);
  say(`${prefix}claim`, card.assurance);
  list(byId(`${prefix}answer-doubts`), card.doubts);
}

function showAnswers() {
  const hasViews = answer.views.length > 1;
  // The buttons say the same of a frontier, and the bars of a selection.
  showCard("", answer, !(answer.call === "frontier" ? hasViews : answer.call === "tighten"));
  if (hasViews) showViews();
  byId("comparison").hidden = !data.comparison;
  if (!data.comparison) return;
  showCard("compared-", data.comparison);
  showComparison();
  byId("answer").hidden = !["best", "tighten", "frontier", "check"].includes(answer.call);
  if (!data.isComparisonFirst) return;
  document.querySelector("main").prepend(byId("comparison"));
  byId("compared-answer").after(byId("far-out"));
}

// A frontier's points, or the ends of a pass's grids.
function showViews() {
  const named = limitedBy(answer.views[0].limits), isFrontier = answer.call === "frontier";
  const header = (title, words = "", className = "") => element("th", { scope: "col", className }, title, " ", element("small", {}, words));
  const headers = [header(isFrontier ? "Point" : "Limits"), ...named.map((each) => header(each.title, each.words, "number")), ...(isFrontier ? [header("Met by")] : [])];
  const rows = answer.views.map((view, index) => {
    view.button = element("input", { type: "radio", name: "view", ariaLabel: limitsInWords(view.limits), onchange: () => goTo(view) });
    const title = element("td", {}, element("label", {}, view.button, ` ${isFrontier ? index + 1 : view.caption}`));
    const values = named.map((each) => element("td", { className: "number" }, plain(view.limits[each.index])));
    return element("tr", {}, title, ...values, ...(isFrontier ? [element("td", { className: "name" }, view.caption)] : []));
  });
  byId("views").append(element("table", {}, element("thead", {}, element("tr", {}, ...headers)), element("tbody", {}, ...rows)));
  byId("views").hidden = false;
  if (isFrontier && answer.isComplete) list(byId("details"), ["Each point is a set of limits that some system meets. Among the limits tested, none can be tightened without loosening another."]);
}

// Away from the answer, any of the study's doubts may matter.
const doubtsAt = (view) => (view.isAnswer ? answer.doubts : data.doubts);

function standing(view) {
  const [feasible, open] = view.groups.map((group) => group.length);
  if (view.leader !== null) {
    const leader = `${(view.isAnswer ? shortNameOf : nameOf)(view.leader)}, with ${objective.name} ${estimateOf(objective, view.leader, true)[0]}`;
    const margin = view.isAnswer ? answer.margin : objective.tolerance;
    const rival = NOUN + (limitedBy(view.limits).length ? " that clearly meets the limits" : "");
    const why = view.groups[BEATEN].length ? `: no other ${rival} can beat it${margin ? ` by more than ${withUnit(objective, plain(margin))}` : ""}` : "";
    if (view.isCertified) return `Best at these limits: ${leader}. Certified${doubtsAt(view).length ? ", though in doubt" : why}.`;
    if (data.isSpace) return `Best of the plans tried, at these limits: ${leader}. Not certified: other plans may do better.`;
    const running = view.contenders.length;
    return `Best so far at these limits: ${leader}. Not certified: ${running > 1 ? `it is one of ${plain(running)} still in the running` : "the search is unfinished"}.`;
  }
  if (view.isBare) return "No limit is set. Move a slider to see which systems would meet one.";
  if (!feasible) return open || (data.isSpace && !(view.isAnswer && answer.isComplete)) ? "No system is known to meet these limits yet." : "No system meets these limits.";
  return `${counted(feasible, "system")} ${feasible === 1 ? "meets" : "meet"} these limits${open ? `, and ${plain(open)} more may` : ""}.`;
}

// The call that would settle what is open, if anything that matters is.
function callFor(view) {
  if (objective ? view.isCertified || (!view.contenders.length && (view.isAnswer || !data.isSpace)) : !view.groups[OPEN].length) return "";
  const literal = (limit) => (Number.isFinite(limit) ? limit : `float("${limit}")`);
  const entries = limitedBy(limits).map((each) => [JSON.stringify(each.name), literal(limits[each.index])]);
  const restore = [...view.groups[FEASIBLE], ...view.groups[OPEN]].some((i) => !data.active[i]) ? "study.restore()\n" : "";
  return restore + (objective
    ? `study.best(${JSON.stringify(objective.name)}, {${entries.map(([name, limit]) => `${name}: ${limit}`).join(", ")}})`
    : `study.tighten({${entries.map(([name, limit]) => `${name}: [${limit}]`).join(", ")}})`);
}

// With an objective, the feasible and the open are counted together, as the console counts them.
function showCounts(view) {
  const [feasible, open, beaten, infeasible] = view.groups.map((group) => group.length);
  const part = (verdict, count, words, mark = VERDICT_MARKS[verdict]) =>
    element("span", { className: VERDICT_NAMES[verdict] }, `${mark} `, element("b", {}, plain(count)), ` ${words}`);
  const hopes = !objective ? [part(FEASIBLE, feasible, `${feasible === 1 ? "meets" : "meet"} the limits`), part(OPEN, open, "undecided")]
    : [view.isCertified ? part(FEASIBLE, 1, "best", "★") : part(OPEN, view.contenders.length, "in the running"), part(BEATEN, beaten, "cannot win")];
  byId("counts").replaceChildren(...hopes, part(INFEASIBLE, infeasible, `${infeasible === 1 ? "misses" : "miss"} a limit`));
  const close = view.systems.filter((i) => view.verdicts[i] !== BEATEN && closeCallsOf(i, view).length), met = close.filter((i) => view.isFeasible[i]).length;
  const ways = met && met < close.length ? `Of these, ${plain(met)} counted as met and ${plain(close.length - met)} as missed` : `${close.length > 1 ? "They" : "It"} counted as ${verdictInWords(met > 0, false)}`;
  say("close-calls", close.length && `${counted(close.length, "verdict")} ${close.length > 1 ? "were" : "was"} too close to call, with an interval that spans the limit. ${ways}. Runs stop once a verdict is right within the tolerance, so some of these may in truth be far from the limit.`);
}

let view;
const drawCharts = () => [search, ...(view.isBare ? [] : [map, scatter])].forEach((each) => each.draw(view));

function update() {
  view = viewAt(limits, byId("with-pruned").checked);
  view.rivals = rivalsOf(view);
  sliders.forEach((each, index) => each.show(limits[index]));
  answer.views.forEach((each, index) => each.button && (each.button.checked = index === view.shown));
  byId("moved").classList.toggle("away", !view.isAnswer && (answer.call !== null || data.comparison !== null));
  byId("limits").classList.toggle("controls", view.isBare);
  byId("counts").hidden = byId("charts").hidden = byId("rivals-limits").hidden = view.isBare;
  showCounts(view);
  say("standing", standing(view));
  say("call", callFor(view));
  byId("next").hidden = byId("call").hidden;
  byId("in-doubt").hidden = !doubtsAt(view).length;
  margins.draw(view);
  rivals.draw(view);
  table.draw(view);
  drawCharts();
}

const leftOut = data.inScope.filter((isIn) => !isIn).length;
byId("pruned-choice").hidden = !leftOut;
byId("pruned-choice").lastElementChild.textContent = `Include ${counted(leftOut, "pruned system")}`;
["overview", "guarantee", "formal", "method", "confidence"].forEach((id) => say(id, data[id]));
for (const node of document.querySelectorAll(".with-objective")) node.hidden = !objective;
list(byId("doubts"), data.doubts);
byId("sliders").append(...sliders.map((each) => each.node));
for (const step of data.history) {
  byId("history").tBodies[0].append(element("tr", {}, ...step.map((text, i) => element("td", { className: i > 1 ? "number" : "" }, text))));
}
byId("back").onclick = () => goTo(answer.views[0]);
byId("with-pruned").onchange = update;
byId("charts").onchange = drawCharts;
addEventListener("resize", drawCharts);
matchMedia("print").onchange = drawCharts;
byId("all-sliders").open = !isWide;
byId("all-sliders").firstElementChild.hidden = !isWide;
byId("table-title").textContent = data.isSpace ? "All plans that were tried" : "All systems";
byId("tried").hidden = !data.isSpace;
showAnswers();
search.show();
spread.show();
offerRuns();
update();
