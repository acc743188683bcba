// Numbers as text, and text as elements. Strings only ever become text nodes.

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.flat().filter(Boolean));
  return node;
}

const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const ratio = (part, whole) => (whole > 0 ? part / whole : 0);

const digits = (value) => Number(value.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 6 });
const whole = (value) => Math.round(value).toLocaleString("en");

// A kind of quantity, from its units in rising order. Call it to format a value.
function quantity(...units) {
  const unitOf = (value) => units.findLast(([size]) => size <= value) ?? units[0];
  const format = (value, [size, name] = unitOf(value)) => digits(value / size) + name;
  return Object.assign(format, { unitOf });
}

const binary = (suffix) =>
  quantity(...["B", "KiB", "MiB", "GiB", "TiB"].map((name, power) => [1024 ** power, ` ${name}${suffix}`]));
const bytes = binary("");
const rate = binary("/s");
const time = quantity([1e-9, " ns"], [1e-6, " µs"], [1e-3, " ms"], [1, " s"]);
const count = quantity([1, ""], [1e3, " k"], [1e6, " M"], [1e9, " G"]);
const factor = quantity([1, "×"]);
const percent = quantity([0.01, "%"]);
const roughPercent = (share) => (share > 0 && share < 0.005 ? "<1%" : `${Math.round(share * 100)}%`);

// Paragraphs of a legend or a tooltip are [text, colour] pairs; the colour is optional.
function keyed(tag, [text, colour]) {
  const swatch = colour && element("i", { className: "swatch", style: `background:${colour}` });
  return element(tag, {}, swatch, text);
}

const legend = (entries) => element("div", { className: "legend" }, entries.map((entry) => keyed("span", entry)));

// Parts are [share of the full width, colour, tooltip].
const bar = (parts) =>
  element("div", { className: "bar" },
    parts.map(([share, colour, title]) =>
      element("div", { title, style: `width:${share * 100}%;background:${colour}` })));

function table(heads, rows, className = "") {
  const row = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  return element("table", { className }, heads && row("th", heads), rows.map((cells) => row("td", cells)));
}
