// A slider and a box for each limit.

// Every threshold that was tested, and round numbers between, which are closer near the answer.
function stopsOf(constraint) {
  if (constraint.fixed !== null) return [constraint.fixed];
  const [low, high] = extent([...constraint.mean, ...constraint.asked]);
  const reach = 20 * constraint.tolerance, margin = low === high ? reach : 0;
  const own = answer.views[0].limits[constraint.index];
  const near = Number.isFinite(own) && reach ? roundSteps(own - reach, own + reach, 150).filter((stop) => stop >= 0 || low < 0) : [];
  const round = [...roundSteps(low - margin, high + margin, 200), ...near];
  const stops = [...new Set([...constraint.asked, ...round])].sort((a, b) => a - b);
  return constraint.sign > 0 ? [...stops, null] : [null, ...stops];
}

function slider(constraint, onChange) {
  const { index, name } = constraint, stops = stopsOf(constraint), disabled = constraint.fixed !== null;
  const range = element("input", { type: "range", id: `slider-${index}`, min: 0, max: stops.length - 1, disabled });
  const box = element("input", { type: "number", id: `limit-${index}`, step: "any", placeholder: "none", disabled });
  const words = element("span");
  let current = null;
  box.ariaLabel = `${constraint.title} ${constraint.words}, exact value`;
  range.oninput = () => onChange(stops[range.value]);
  box.oninput = () => {
    if (!box.validity.badInput) onChange(box.value === "" ? null : box.valueAsNumber);
  };
  box.onblur = () => show(current);

  function show(limit) {
    const value = (stop) => stop ?? constraint.sign * Infinity;
    const position = stops.findIndex((stop) => value(stop) >= value(limit));
    current = limit;
    range.value = position < 0 ? range.max : position;
    range.ariaValueText = words.textContent = limitInWords(constraint, limit);
    if (document.activeElement !== box) box.value = Number.isFinite(limit) ? limit : "";
  }

  const notes = [constraint === objective && `as ${constraint.sign > 0 ? "low" : "high"} as possible`, disabled && "fixed", constraint.isKnown ? "known exactly" : `tolerance ${withUnit(constraint, plain(constraint.tolerance))}`];
  const aside = element("small", {}, notes.filter(Boolean).join(", "));
  const label = element("label", { htmlFor: range.id }, element("b", {}, name), " ", words);
  return { show, node: element("div", { className: "slider" }, label, box, range, aside) };
}
