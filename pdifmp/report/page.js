"use strict";
// Draws the slice that the reader chooses. Text from the store only ever becomes a text node.

const MOST_OPTIONS = 300, MOST_ROWS = 500, MOST_POINTS = 2000, DIGIT_WIDTH = 7.7;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const chosen = { quantity: data.firstQuantity, axis: data.firstAxis, hidden: new Set(data.firstHidden), at: data.dims.map((dim) => dim.start) };

function unpack(text, Type) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Type(bytes.buffer);
}

const statuses = unpack(data.status, Int8Array), shortfalls = unpack(data.shortfall, Float32Array);
data.quantities.forEach((quantity, n) => {
  quantity.value = unpack(quantity.value, n ? Float32Array : Float64Array);
  quantity.error &&= unpack(quantity.error, Float32Array);
});

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function addControl(name, labels, start, choose) {
  const label = add(byId("controls"), "label");
  const caption = add(label, "span", {}, name);
  const long = labels.length > MOST_OPTIONS;
  const input = long ? add(label, "input", { type: "range", min: 0, max: labels.length - 1 }) : add(label, "select");
  if (!long) labels.forEach((text, n) => add(input, "option", { value: n }, text));
  input.name = name;
  input.value = start;
  const describe = () => { if (long) caption.textContent = `${name} = ${labels[input.value]}`; };
  describe();
  input.addEventListener("input", () => { choose(Number(input.value)); describe(); draw(); });
  return label;
}

// The chosen slice: for each method, its cells along the chosen axis.
function slice() {
  const axis = data.axes[chosen.axis] ?? { name: "", dim: -1, labels: [""] };
  const quantity = data.quantities[chosen.quantity];
  const baseline = data.series.findIndex((method) => method.name === quantity.without);
  const indexOf = (m, n) => data.dims.reduce((i, dim, d) => i * dim.size + (d === axis.dim ? n : chosen.at[d]), m);
  const series = data.series.map((method, m) => ({
    ...method,
    cells: axis.labels.map((label, n) => {
      const index = indexOf(m, n), value = quantity.value[index];
      let shortfall = quantity.error ? shortfalls[index] : 0, excess = baseline < 0 ? 0 : shortfalls[indexOf(baseline, n)];
      if (value === 0 && quantity.error?.[index] === 0 && shortfall === excess) shortfall = excess = 0; // a computation less itself
      const x = axis.numeric ? Number(label) : n;
      return { x, value, error: quantity.error?.[index], shortfall, excess, status: statuses[index] };
    }),
  }));
  return { axis, quantity, series: series.filter((method) => method.name !== quantity.without) };
}

// This and `entry` write numbers as `notation` and `error_parts` of wording.py do.
function notation(value, error) {
  const fixed = (number, decimals) => number.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
  const largest = Math.max(Math.abs(value), error || 0);
  if (largest < data.wording.rounding) return (number) => fixed(number, 4);
  const first = Math.floor(Math.log10(largest)), exponent = largest < data.wording.small ? first : 0;
  const last = error > 0 ? Math.floor(Math.log10(error)) - 1 : Math.min(first - 3, -4);
  const decimals = Math.max(exponent - Math.max(last, first - 6), 0);
  return (number) => fixed(number / 10 ** exponent, decimals) + (exponent ? `e${exponent}` : "");
}

function entry({ value, error, shortfall, excess, status }) {
  const state = data.statusNames[status];
  if (!Number.isFinite(value)) return { number: state === "done" ? "–" : state };
  if (error === undefined) return { number: String(Number(value.toPrecision(4))) };
  const least = Math.max(data.wording.notable * error, data.wording.rounding);
  const sides = [["-", excess], ["+", shortfall]].filter(([, side]) => side > least);
  const written = notation(value, error > 0 ? error : Math.max(0, ...sides.map(([, side]) => side)));
  const visible = sides.filter(([, side]) => written(side) !== written(0)).map(([sign, side]) => sign + written(side));
  return {
    number: `${written(value)} ± ${written(error)}`,
    allowance: visible.length ? ` (${visible.join(", ")})` : "",
    remark: state === "capped" ? " capped" : "",
  };
}

function after({ allowance = "", remark = "" }) {
  return allowance + remark;
}

function drawTable({ axis, series }, stride) {
  const table = byId("numbers");
  table.replaceChildren();
  const columns = series.map(({ name, cells }) => {
    const entries = cells.map(entry);
    return { name, entries, width: entries.reduce((most, one) => Math.max(most, after(one).length), 0) };
  });
  // What follows the numbers has one width in a column, so that they end in one place.
  const follow = (cell, width, text) => add(cell, "span", { class: "after", style: `width: ${width}ch` }, text);
  const head = add(table, "tr");
  const own = data.axes[axis.dim] ?? axis, naming = own === axis ? [axis] : [own, axis]; // a column's rows keep their labels
  for (const { name } of naming) add(head, "th", {}, name);
  for (const { name, width } of columns) follow(add(head, "th", {}, name), width, "");
  for (let n = 0; n < axis.labels.length; n += stride) {
    const row = add(table, "tr");
    for (const { labels } of naming) add(row, "th", {}, labels[n]);
    for (const { entries, width } of columns) follow(add(row, "td", {}, entries[n].number), width, after(entries[n]));
  }
}

function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(12)));
}

function tickText(tick) {
  return tick && Math.abs(tick) < data.wording.small ? tick.toExponential() : String(tick);
}

function scale(values, from, to, margin) {
  let low = Math.min(...values), high = Math.max(...values);
  const spread = high - low > Math.abs(high) * 1e-9 ? (high - low) * margin : Math.abs(high) * 0.05 || 1;
  low -= spread;
  high += spread;
  return Object.assign((value) => from + ((value - low) / (high - low)) * (to - from), { low, high });
}

function say(chart, text) {
  add(chart, "text", { x: "50%", y: "50%", "text-anchor": "middle" }, text);
}

// Returns the scales on which these coordinates fit the chart.
function drawAxes(chart, axis, xs, ys) {
  const { width, height } = chart.getBoundingClientRect(), bottom = height - 40;
  const y = scale(ys, bottom, 8, 0.05);
  const levels = roundTicks(y.low, y.high, 7);
  const left = Math.max(56, ...levels.map((tick) => 8 + DIGIT_WIDTH * tickText(tick).length));
  const x = scale(xs, left, width - 12, axis.numeric ? 0.04 : 0.5 / axis.labels.length);
  for (const tick of levels) {
    add(chart, "line", { x1: left, x2: width, y1: y(tick), y2: y(tick), stroke: tick ? "#e6eaee" : "#9aa4b0" });
    add(chart, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick));
  }
  const room = Math.max(Math.floor(width / 90), 3), every = Math.ceil(Math.min(axis.labels.length, x.high - x.low) / room);
  const ticks = axis.numeric
    ? roundTicks(x.low, x.high, room + 3).map((tick) => [tick, tickText(tick)])
    : axis.labels.map((label, n) => [n, label]).filter(([n]) => n % every === 0 && n >= x.low && n <= x.high);
  for (const [tick, label] of ticks) {
    add(chart, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, label.length > 13 ? `${label.slice(0, 12)}…` : label);
  }
  add(chart, "text", { x: (left + width) / 2, y: height - 4, "text-anchor": "middle" }, axis.name);
  return { x, y };
}

function drawChart({ axis, series: offered }) {
  const chart = byId("chart"), series = offered.filter((method) => !chosen.hidden.has(method.name));
  chart.replaceChildren();
  const stride = Math.ceil(axis.labels.length / MOST_POINTS);
  const drawn = series.map((method) => method.cells.filter((cell, n) => n % stride === 0 && Number.isFinite(cell.value)));
  const all = drawn.flat(), allowance = (cell, side) => (side > 0 ? cell.shortfall : cell.excess);
  const edge = (cell, side) => cell.value + side * (2 * (cell.error || 0) + allowance(cell, side));
  if (!all.length) return say(chart, "no values in this slice");
  const { x, y } = drawAxes(chart, axis, all.map((cell) => cell.x), all.flatMap((cell) => [edge(cell, -1), edge(cell, 1)]));

  drawn.forEach((cells, m) => {
    const { colour, name } = series[m], trace = (side) => cells.map((cell) => `${x(cell.x)},${y(edge(cell, side))}`);
    if (axis.joined) {
      add(chart, "polygon", { points: [...trace(1), ...trace(-1).reverse()].join(" "), fill: colour, opacity: 0.22 });
      add(chart, "polyline", { points: trace(0).join(" "), fill: "none", stroke: colour, "stroke-width": 2 });
      if (cells.length > 60) return;
    }
    for (const cell of cells) {
      if (!axis.joined) add(chart, "line", { x1: x(cell.x), x2: x(cell.x), y1: y(edge(cell, -1)), y2: y(edge(cell, 1)), stroke: colour });
      const dot = add(chart, "circle", { cx: x(cell.x), cy: y(cell.value), r: cells.length > 60 ? 2 : 3.5, fill: colour });
      const text = entry(cell);
      add(dot, "title", {}, `${name}: ${text.number}${after(text)}`);
    }
  });
}

function draw() {
  const view = slice(), stride = Math.ceil(view.axis.labels.length / MOST_ROWS);
  dimControls.forEach((control, d) => { control.hidden = d === view.axis.dim; });
  byId("legend").replaceChildren();
  for (const { name, label, colour } of view.series) {
    const off = chosen.hidden.has(name), attributes = { style: `--colour: ${colour}`, class: off ? "off" : "", role: "button", tabindex: 0 };
    const key = add(byId("legend"), "span", attributes, off ? `${label}: click to draw` : label);
    const toggle = () => { chosen.hidden[off ? "delete" : "add"](name); draw(); };
    key.addEventListener("click", toggle);
    key.addEventListener("keydown", (event) => event.key === "Enter" && toggle());
  }
  byId("caption").textContent =
    (view.quantity.error ? "Bands span two standard errors either way; the table gives one. " : "") +
    (view.series.some((method) => method.cells.some((cell) => entry(cell).allowance))
      ? "They reach further by what the fitted exercise rules may lose, which the table gives in brackets where it exceeds half a standard error. "
      : "") +
    (stride > 1 ? `The table shows one row in ${stride}.` : "");
  drawChart(view);
  drawTable(view, stride);
}

addControl("Show", data.quantities.map((quantity) => quantity.name), chosen.quantity, (n) => { chosen.quantity = n; });
if (data.axes.length) addControl("Against", data.axes.map((axis) => axis.name), chosen.axis, (n) => { chosen.axis = n; });
const dimControls = data.dims.map((dim, d) => addControl(dim.name, data.axes[d].labels, dim.start, (n) => { chosen.at[d] = n; }));
byId("view")?.addEventListener("input", (event) => {
  document.querySelectorAll(".view").forEach((view, n) => { view.hidden = n !== Number(event.target.value); });
});
addEventListener("resize", draw);
draw();
