"use strict";
// Draws the slice that the reader chooses. Text from the store only ever becomes a text node.

const MOST_OPTIONS = 300, MOST_ROWS = 500, MOST_POINTS = 2000;
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const chosen = { quantity: 0, axis: data.firstAxis, at: data.dims.map((dim) => dim.start) };

function unpack(text, Type) {
  const binary = atob(text), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Type(bytes.buffer);
}

const statuses = unpack(data.status, Int8Array);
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
  const series = data.series.map((method, m) => ({
    ...method,
    cells: axis.labels.map((label, n) => {
      const index = data.dims.reduce((i, dim, d) => i * dim.size + (d === axis.dim ? n : chosen.at[d]), m);
      const x = axis.numeric ? Number(label) : n;
      return { x, value: quantity.value[index], error: quantity.error?.[index], status: statuses[index] };
    }),
  }));
  return { axis, quantity, series: series.filter((method) => method.name !== quantity.without) };
}

function cellText({ value, error, status }) {
  const state = data.statusNames[status];
  if (!Number.isFinite(value)) return state === "done" ? "–" : state;
  if (error === undefined) return String(Number(value.toPrecision(4)));
  const most = value ? 6 - Math.floor(Math.log10(Math.abs(value))) : 4;
  const decimals = Math.max(Math.min(error > 0 ? 1 - Math.floor(Math.log10(error)) : 4, most, 12), 0);
  return `${value.toFixed(decimals)} ± ${error.toFixed(decimals)}${state === "capped" ? " capped" : ""}`;
}

function drawTable({ axis, series }, stride) {
  const table = byId("numbers");
  table.replaceChildren();
  const head = add(table, "tr");
  for (const name of [axis.name, ...series.map((method) => method.name)]) add(head, "th", {}, name);
  for (let n = 0; n < axis.labels.length; n += stride) {
    const row = add(table, "tr");
    add(row, "th", {}, axis.labels[n]);
    for (const method of series) add(row, "td", {}, cellText(method.cells[n]));
  }
}

function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(12)));
}

function scale(values, from, to, margin) {
  let low = Math.min(...values), high = Math.max(...values);
  const spread = high - low > Math.abs(high) * 1e-9 ? (high - low) * margin : Math.abs(high) * 0.05 || 1;
  low -= spread;
  high += spread;
  return Object.assign((value) => from + ((value - low) / (high - low)) * (to - from), { low, high });
}

function drawChart({ axis, series }) {
  const chart = byId("chart"), { width, height } = chart.getBoundingClientRect();
  chart.replaceChildren();
  const stride = Math.ceil(axis.labels.length / MOST_POINTS);
  const drawn = series.map((method) => method.cells.filter((cell, n) => n % stride === 0 && Number.isFinite(cell.value)));
  const all = drawn.flat(), edge = (cell, side) => cell.value + 2 * side * (cell.error || 0);
  if (!all.length) return add(chart, "text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "no values in this slice");

  const left = 56, bottom = height - 40;
  const x = scale(all.map((cell) => cell.x), left, width - 12, axis.numeric ? 0.04 : 0.5 / axis.labels.length);
  const y = scale(all.flatMap((cell) => [edge(cell, -1), edge(cell, 1)]), bottom, 8, 0.05);
  for (const tick of roundTicks(y.low, y.high, 7)) {
    add(chart, "line", { x1: left, x2: width, y1: y(tick), y2: y(tick), stroke: tick ? "#e6eaee" : "#9aa4b0" });
    add(chart, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tick);
  }
  const room = Math.max(Math.floor(width / 90), 3), every = Math.ceil(axis.labels.length / room);
  const ticks = axis.numeric
    ? roundTicks(x.low, x.high, room + 3).map((tick) => [tick, String(tick)])
    : axis.labels.map((label, n) => [n, label]).filter(([n]) => n % every === 0 && n >= x.low && n <= x.high);
  for (const [tick, label] of ticks) {
    add(chart, "text", { x: x(tick), y: bottom + 16, "text-anchor": "middle" }, label.length > 13 ? `${label.slice(0, 12)}…` : label);
  }
  add(chart, "text", { x: (left + width) / 2, y: height - 4, "text-anchor": "middle" }, axis.name);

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
      add(dot, "title", {}, `${name}: ${cellText(cell)}`);
    }
  });
}

function draw() {
  const view = slice(), stride = Math.ceil(view.axis.labels.length / MOST_ROWS);
  dimControls.forEach((control, d) => { control.hidden = d === view.axis.dim; });
  byId("legend").replaceChildren();
  for (const { name, colour } of view.series) {
    add(byId("legend"), "span", { style: `--colour: ${colour}` }, name === "pdifmp" ? "pdifmp (hindsight)" : name);
  }
  byId("caption").textContent =
    (view.quantity.error ? "Bands span two standard errors either way; the table gives one. " : "") +
    (stride > 1 ? `The table shows one row in ${stride}.` : "");
  drawChart(view);
  drawTable(view, stride);
}

addControl("Show", data.quantities.map((quantity) => quantity.name), 0, (n) => { chosen.quantity = n; });
if (data.axes.length) addControl("Against", data.axes.map((axis) => axis.name), chosen.axis, (n) => { chosen.axis = n; });
const dimControls = data.dims.map((dim, d) => addControl(dim.name, data.axes[d].labels, dim.start, (n) => { chosen.at[d] = n; }));
byId("view")?.addEventListener("input", (event) => {
  document.querySelectorAll(".view").forEach((view, n) => { view.hidden = n !== Number(event.target.value); });
});
addEventListener("resize", draw);
draw();
