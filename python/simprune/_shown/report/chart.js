// What the map and the scatter share. They are canvases, so that many systems redraw at once.

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

class Chart {
  constructor(name, options, selected) {
    this.canvas = byId(name);
    this.pen = this.canvas.getContext("2d");
    if (!options) return;
    this.zoom = byId(`${name}-zoom`);
    this.selects = ["x", "y"].map((axis, position) => {
      const select = byId(`${name}-${axis}`);
      select.append(...options.map((option) => element("option", {}, option.name)));
      select.selectedIndex = options.indexOf(selected[position]);
      return select;
    });
    this.options = options;
    // `describe` gives the words for a place on the canvas.
    const point = ({ offsetX, offsetY }) => (byId(`${name}-hover`).textContent = this.describe?.(offsetX, offsetY) ?? "");
    Object.assign(this.canvas, { onpointermove: point, onpointerdown: point });
  }

  get chosen() {
    return this.selects.map((select) => this.options[select.selectedIndex]);
  }

  // Clears the canvas, and gives the box inside the axes, which leaves room for these labels.
  begin(leftLabels) {
    const { canvas, pen } = this, { clientWidth: width, clientHeight: height } = canvas;
    const ratio = Math.max(2, devicePixelRatio);
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: `12px ${getComputedStyle(canvas).fontFamily}`, textBaseline: "middle" });
    const left = 30 + Math.min(width / 4, this.widest(leftLabels));
    return (this.box = { left, right: width - 14, top: 8, bottom: height - 42 });
  }

  widest(labels) {
    return Math.max(0, ...labels.map((label) => this.pen.measureText(label).width));
  }

  text(words, x, y, textAlign, most, style = "muted") {
    let shown = words.slice(0, 200);
    while (shown.length > 2 && this.pen.measureText(shown).width > most + 0.5) shown = `${shown.slice(0, -2)}…`;
    Object.assign(this.pen, { textAlign, fillStyle: colour(style) }).fillText(shown, x, y);
  }

  // Ticks are pairs of a label and a position. Those that would overprint are left out.
  axes(across, up, [x, y] = this.chosen.map((each) => each.title ?? each.name)) {
    const { box, pen } = this;
    const thinned = (ticks, room) => {
      const every = ticks.length > 1 ? Math.ceil(room / Math.abs(ticks[1][1] - ticks[0][1])) : 1;
      return ticks.filter((_, i) => i % every === 0);
    };
    const widest = Math.min(110, this.widest(across.map(([label]) => label)));
    for (const [label, at] of thinned(across, widest + 12)) {
      const half = Math.min(widest, this.widest([label])) / 2;
      this.text(label, Math.min(at, box.right + 14 - half), box.bottom + 12, "center", widest);
    }
    for (const [label, at] of thinned(up, 20)) this.text(label, box.left - 6, at, "right", box.left - 30);
    this.text(x, (box.left + box.right) / 2, box.bottom + 33, "center", box.right - box.left, "ink");
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.text(y, -(box.top + box.bottom) / 2, 8, "center", box.bottom - box.top, "ink");
    pen.restore();
  }

  // What `draw` puts beyond the axes is cut off.
  within(draw) {
    const { box, pen } = this;
    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top, box.right - box.left, box.bottom - box.top);
    pen.clip();
    draw();
    pen.restore();
  }

  line(points, style, lineWidth, dashes = []) {
    const pen = Object.assign(this.pen, { strokeStyle: colour(style), lineWidth });
    pen.setLineDash(dashes);
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...point));
    pen.stroke();
    pen.setLineDash([]);
  }

  marks(verdict, places, size, style = verdict >= BEATEN ? "faint" : VERDICT_NAMES[verdict]) {
    const pen = Object.assign(this.pen, { strokeStyle: colour(style), fillStyle: colour(style), lineWidth: size > 3 ? 1.4 : 1 });
    for (const { x, y } of places) {
      pen.beginPath();
      if (verdict === FEASIBLE) {
        pen.arc(x, y, size, 0, 2 * Math.PI);
        pen.fill();
        continue;
      }
      if (verdict === OPEN) {
        [[1, 0], [0, 1], [-1, 0], [0, -1]].forEach(([a, b]) => pen.lineTo(x + 1.2 * size * a, y + 1.2 * size * b));
        pen.closePath();
      } else if (verdict === BEATEN) {
        pen.arc(x, y, 0.8 * size, 0, 2 * Math.PI);
      } else {
        for (const slope of [-0.8 * size, 0.8 * size]) {
          pen.moveTo(x - 0.8 * size, y - slope);
          pen.lineTo(x + 0.8 * size, y + slope);
        }
      }
      pen.stroke();
    }
  }

  // A star for the best system, or a ring while it is only the best so far.
  leader(x, y, isCertified) {
    const pen = Object.assign(this.pen, { fillStyle: colour("paper"), strokeStyle: colour("ink"), lineWidth: 1.5 });
    pen.beginPath();
    pen.arc(x, y, 10, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
    if (!isCertified) return this.marks(FEASIBLE, [{ x, y }], 4);
    pen.fillStyle = colour("feasible");
    pen.beginPath();
    for (let corner = 0; corner < 10; corner++) {
      const radius = corner % 2 ? 3.2 : 8, angle = (corner * Math.PI) / 5;
      pen.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
    }
    pen.fill();
  }
}
