// The sortable table of systems, a page at a time.

const table = (() => {
  const ROWS = 20;
  const doubted = new Set(data.doubted);
  const notes = (i) => [data.active[i] ? "" : "pruned", doubted.has(i) ? "in doubt" : ""].filter(Boolean).join(", ");
  const collator = new Intl.Collator(undefined, { numeric: true });
  let view, page = 0, direction = 1;

  const define = (title, key, content, className = "number") => ({ title, key, content, className });
  const verdictColumn = define("Verdict", null, (i) => [verdictNode(i, view)], "");
  const text = (title, words, className) => define(title, words, (i) => [words(i)], className);
  const parts = data.parameters.map(({ name, levels, codes, isNumber }) =>
    isNumber ? define(name, (i) => codes[i], (i) => [levels[codes[i]]]) : text(name, (i) => levels[codes[i]], ""));
  const columns = [
    verdictColumn,
    ...(data.needsLabels || hasLongPlans ? [text(data.isSpace ? "Plan" : "System", shortNameOf, "name")] : []),
    ...(hasLongPlans ? [] : parts),
    ...[...constraints].sort((a, b) => isWide * ((b === objective) - (a === objective))).map((each) => ({ ...define(each.title, (i) => each.mean[i], (i) => estimateNodes(each, i)), constraint: each })),
    define("Runs", (i) => data.replications[i], (i) => [plain(data.replications[i])]),
    ...(hasLongPlans ? parts : []),
    define("Index", (i) => i, (i) => [String(i)], "number muted"),
    ...(everyone.some(notes) ? [text("Notes", notes, "muted")] : []),
  ];
  let sortedBy = verdictColumn;
  byId("systems").classList.toggle("wide", isWide || hasLongPlans);
  byId("systems").classList.toggle("stacked", constraints.filter((each) => !each.isKnown).length > 2);

  function compare(i, j) {
    const a = sortedBy.key(i), b = sortedBy.key(j);
    if (typeof a === "string") return direction * collator.compare(a, b);
    return Number.isNaN(a) - Number.isNaN(b) || direction * (a - b) || 0;
  }

  function draw(newView) {
    view = newView;
    const order = sortedBy.key ? [...view.systems].sort(compare) : direction > 0 ? ranked(view) : ranked(view).reverse();
    page = Math.max(0, Math.min(page, Math.ceil(order.length / ROWS) - 1));
    const shown = order.slice(page * ROWS, (page + 1) * ROWS);
    // Paper does not scroll, so it gets the columns that matter most.
    const featured = featuredIn(view);
    for (const column of columns) {
      column.header.classList.toggle("controls", column.constraint ? !featured.includes(column.constraint) : hasLongPlans && parts.includes(column));
      column.header.hidden = column === verdictColumn && view.isBare;
    }
    const cell = (column, i) => element("td", { className: column.header.className.replace(/ ?\bcut\b/, ""), hidden: column.header.hidden }, ...column.content(i));
    const rows = shown.map((i) => element("tr", {}, ...columns.map((column) => cell(column, i))));
    document.querySelector("#systems tbody").replaceChildren(...rows);
    for (const column of columns) {
      column.header.ariaSort = column !== sortedBy ? null : direction > 0 ? "ascending" : "descending";
    }
    const last = page * ROWS + shown.length;
    byId("page").textContent = `${plain(Math.min(page * ROWS + 1, last))} to ${plain(last)} of ${plain(order.length)}`;
    byId("previous").hidden = byId("following").hidden = order.length <= ROWS;
    scrolling.draw();
  }

  for (const column of columns) {
    const onclick = () => {
      [direction, sortedBy, page] = [column === sortedBy ? -direction : 1, column, 0];
      draw(view);
    };
    const button = element("button", { type: "button", onclick }, column.title);
    column.header = element("th", { scope: "col", className: column.className }, button);
    document.querySelector("#systems thead tr").append(column.header);
  }
  for (const [id, step] of [["previous", -1], ["following", 1]]) {
    byId(id).onclick = () => {
      page += step;
      draw(view);
    };
  }

  return { draw };
})();
