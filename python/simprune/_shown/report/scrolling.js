// Tables that are wider than the screen say so, and blank a column that their edge would cut: half
// of a number reads as another number.

const scrolling = (() => {
  const boxes = [...document.querySelectorAll(".scroll")];
  const cues = new Map(boxes.map((box) => [box, element("p", { className: "cue note controls", hidden: true }, "Scroll sideways for more columns ↔")]));

  function fit(box) {
    const rows = [...box.querySelectorAll("tr")], left = box.getBoundingClientRect().left, right = left + box.clientWidth;
    // A table that is laid out as a list has no headers in view, and no columns to cut.
    const columns = [...(rows[0]?.cells ?? [])].map((header) => header.getBoundingClientRect());
    const scrolls = columns.at(-1)?.right - columns.find((own) => own.width)?.left > box.clientWidth + 2;
    // A very wide column would hardly ever be seen whole, so it is never blanked.
    const isCut = columns.map((own) => scrolls && own.width < 0.8 * box.clientWidth && (own.left < left - 2 || own.right > right + 2));
    for (const row of rows) isCut.forEach((is, column) => row.cells[column].classList.toggle("cut", is));
    cues.get(box).hidden = !scrolls;
  }

  for (const box of boxes) {
    box.before(cues.get(box));
    box.onscroll = () => fit(box);
  }
  const draw = () => boxes.forEach(fit);
  addEventListener("resize", draw);
  return { draw };
})();
