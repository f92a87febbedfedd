// The map of verdicts over two parameters, for systems that lie on a grid.

const map = (() => {
  const MOST_LEVELS = 1000, LEGIBLE_LEVELS = 24;
  const factors = data.parameters.filter((each) => each.levels.length <= Math.min(MOST_LEVELS, everyone.length / 2));
  // The plans that a search has tried are too few to fill a map of more than two parameters.
  const isUseless = factors.length < 2 || (data.isSpace && data.parameters.length > 2);
  byId("map-section").hidden = isUseless;
  if (isUseless) return { draw() {} };
  const chart = new Chart("map", factors, factors);
  const FILLS = ["feasible", "open-tint", "beaten-tint", "infeasible-tint"];

  // The first and the last level shown.
  function windowOf(factor, view) {
    const last = factor.levels.length - 1;
    if (!chart.zoom.checked || last < LEGIBLE_LEVELS) return [0, last];
    const [low, high] = extent([...view.rivals, ...view.groups[FEASIBLE]].map((i) => factor.codes[i]));
    const margin = Math.max(2, Math.ceil((LEGIBLE_LEVELS - (high - low + 1)) / 2));
    return [Math.max(0, low - margin), Math.min(last, high + margin)];
  }

  function draw(view) {
    const [x, y] = chart.chosen, [[left, right], [bottom, top]] = [windowOf(x, view), windowOf(y, view)];
    const [across, up] = [x.levels.slice(left, right + 1), y.levels.slice(bottom, top + 1)];
    const box = chart.begin(up), pen = chart.pen;
    const [width, height] = [(box.right - box.left) / across.length, (box.bottom - box.top) / up.length];
    const centre = (column, row) => ({ x: box.left + (column + 0.5) * width, y: box.bottom - (row + 0.5) * height });
    const cells = new Map();
    let isShared = false;
    for (const system of [leaderOf(view), ...view.groups].flat()) {
      const column = x.codes[system] - left, row = y.codes[system] - bottom, key = row * across.length + column;
      if (column < 0 || row < 0 || column >= across.length || row >= up.length) continue;
      if (!cells.has(key)) cells.set(key, { system, ...centre(column, row) });
      else if (system !== view.leader) isShared = true;
    }
    const side = Math.min(width, height), gap = side > 20 ? 2 : side > 6 ? 1 : 0;
    for (const verdict of [INFEASIBLE, BEATEN, OPEN, FEASIBLE]) {
      const own = [...cells.values()].filter((cell) => view.verdicts[cell.system] === verdict);
      pen.fillStyle = colour(verdict === OPEN && side < 9 ? "open-solid" : FILLS[verdict]);
      const [w, h] = [width, height].map((length) => (gap ? length - gap : length + 0.5));
      own.forEach((cell) => pen.fillRect(cell.x - w / 2, cell.y - h / 2, w, h));
      if (side >= 9) chart.marks(verdict, own, Math.min(4.5, side / 4.5), verdict === FEASIBLE ? "paper" : undefined);
    }
    const close = side < 9 ? [] : [...cells.values()].filter(({ system }) => view.verdicts[system] !== BEATEN && closeCallsOf(system, view).length);
    Object.assign(pen, { strokeStyle: colour("band-edge"), lineWidth: gap });
    close.forEach((cell) => pen.strokeRect(cell.x - width / 2 + gap, cell.y - height / 2 + gap, width - 2 * gap, height - 2 * gap));
    const [first] = cells.values();
    if (first?.system === view.leader) chart.leader(first.x, first.y, view.isCertified);
    chart.axes(across.map((level, i) => [level, centre(i, 0).x]), up.map((level, i) => [level, centre(0, i).y]));
    chart.describe = (atX, atY) => {
      const cell = atX > box.left && atX < box.right && cells.get(Math.floor((box.bottom - atY) / height) * across.length + Math.floor((atX - box.left) / width));
      return cell ? `${nameOf(cell.system)}: ${reasonOf(cell.system, view)}` : "";
    };
    const isCropped = across.length < x.levels.length || up.length < y.levels.length;
    byId("map-note").textContent = [close.length && "Yellow edge: too close to call.", isShared && "A cell shows the best verdict among its systems.", isCropped && "Zoomed to part of the grid.", view.leader !== null && `Ringed: the best${view.isCertified ? "" : " so far"}.`].filter(Boolean).join(" ");
    chart.zoom.parentElement.hidden = Math.max(x.levels.length, y.levels.length) <= LEGIBLE_LEVELS;
    chart.canvas.ariaLabel = `Verdicts by ${x.name} and ${y.name}. The table of systems has the same verdicts.`;
  }

  return { draw };
})();
