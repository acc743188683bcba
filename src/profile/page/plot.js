// Axes, grids and tooltips on a canvas. An axis maps values to 0..1 and back, and has ticks.

const MARGIN = { left: 78, right: 22, top: 10, bottom: 22 };
const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);

// With `roundUp` the axis ends on a tick.
function linearAxis(most, format, { ticks = 4, roundUp = false, leastStep = 0 } = {}) {
  most = most > 0 ? most : 1;
  const unit = format.unitOf(most);
  const rough = most / unit[0] / ticks;
  const magnitude = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(leastStep, unit[0] * magnitude * [1, 2, 2.5, 5, 10].find((m) => m * magnitude >= rough));
  const end = roundUp ? Math.ceil(most / step - 1e-9) * step : most;
  const values = Array.from({ length: Math.floor(end / step + 1e-9) + 1 }, (_, i) => i * step);
  return {
    place: (value) => value / end,
    value: (place) => place * end,
    ticks: values.map((value) => [value, format(value, unit)]),
  };
}

function logAxis(least, most, format) {
  const low = Math.floor(Math.log10(least) + 1e-9);
  const high = Math.max(low + 1, Math.ceil(Math.log10(Math.max(least, most))));
  const stride = Math.ceil((high - low) / 7);
  const powers = Array.from({ length: Math.floor((high - low) / stride) + 1 }, (_, i) => low + i * stride);
  return {
    place: (value) => Math.max(0, (Math.log10(value) - low) / (high - low)),
    value: (place) => 10 ** (low + place * (high - low)),
    ticks: powers.map((power) => Number(`1e${power}`)).map((value) => [value, format(value)]),
  };
}

// Drawing in the units of two axes.
class Pen {
  constructor(context, x, y, width, height) {
    Object.assign(this, { context, x, y, width, height });
  }

  left(value) {
    return MARGIN.left + this.x.place(value) * this.width;
  }

  top(value) {
    return MARGIN.top + (1 - this.y.place(value)) * this.height;
  }

  // Snapped to the screen's pixels, so that neighbours leave no seam.
  box(x0, x1, y0, y1, colour, leastHeight = 0) {
    const snap = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
    const [left, right, top, bottom] = [this.left(x0), this.left(x1), this.top(y1), this.top(y0)].map(snap);
    const height = Math.max(bottom - top, leastHeight);
    this.context.fillStyle = colour;
    this.context.fillRect(left, bottom - height, Math.max(right - left, 1 / devicePixelRatio), height);
  }

  line(points, colour, { width = 2, dash = [] } = {}) {
    const { context } = this;
    Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    context.setLineDash(dash);
    context.beginPath();
    for (const [x, y] of points) context.lineTo(this.left(x), this.top(y));
    context.stroke();
  }

  across(y, colour, style) {
    this.line([[this.x.value(0), y], [this.x.value(1), y]], colour, style);
  }

  upright(x, colour, style) {
    this.line([[x, this.y.value(0)], [x, this.y.value(1)]], colour, style);
  }

  label(text, left, top, textAlign) {
    Object.assign(this.context, { fillStyle: themed("--soft"), textAlign, textBaseline: "middle" });
    this.context.fillText(text, left, top);
  }

  axes() {
    for (const [value, text] of this.y.ticks) {
      this.across(value, themed("--rule"), { width: 1 });
      this.label(text, MARGIN.left - 8, this.top(value), "right");
    }
    for (const [value, text] of this.x.ticks) {
      this.label(text, this.left(value), MARGIN.top + this.height + 13, "center");
    }
  }
}

// `draw` gets a Pen. `describe` gets the values under the pointer and gives a tooltip's lines.
// The canvas has no size until it is in the page, so its `paint` is called later.
function plot({ title, keys, height, x, y, draw, describe }) {
  const canvas = element("canvas", {
    role: "img",
    ariaLabel: title,
    style: `height:${height + MARGIN.top + MARGIN.bottom}px`,
  });
  const width = () => canvas.clientWidth - MARGIN.left - MARGIN.right;
  canvas.paint = () => {
    canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
    canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
    const pen = new Pen(context, x, y, width(), height);
    pen.axes();
    draw(pen);
  };
  canvas.onpointermove = (event) => {
    const across = (event.offsetX - MARGIN.left) / width();
    const up = 1 - (event.offsetY - MARGIN.top) / height;
    const inside = [across, up].every((place) => place >= 0 && place < 1);
    showTip(inside && describe(x.value(across), y.value(up)), event);
  };
  canvas.onpointerleave = () => showTip(null);
  return element("figure", {}, element("figcaption", {}, title), canvas, keys && legend(keys));
}

function showTip(lines, event) {
  const tip = document.getElementById("tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.replaceChildren(...lines.map((line) => keyed("div", line)));
  const beside = (at, size, room) => `${at + 14 + size < room ? at + 14 : Math.max(0, at - 14 - size)}px`;
  tip.style.left = beside(event.clientX, tip.offsetWidth, document.documentElement.clientWidth);
  tip.style.top = beside(event.clientY, tip.offsetHeight, innerHeight);
}
