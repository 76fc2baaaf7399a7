// Axes, and curves with their errors.

const MOST_POINTS = 2000, MOST_DOTS = 60, MOST_NAMED = 16, DIGIT_WIDTH = 7.7;

function roundTicks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(12)));
}

// A logarithm that takes 0 and negative values too: the least size is one mean step from 0, as in the plots.
function logarithmOver(values) {
  const sizes = [...new Set(values.filter(Boolean).map(Math.abs))], least = Math.min(...sizes);
  const step = Math.log(Math.max(...sizes) / least) / (sizes.length - 1) || 1;
  return (value) => value && Math.sign(value) * (step + Math.log(Math.abs(value) / least));
}

// Those of the values that are far enough apart on the scale `x` to be written under it.
function spacedTicks(values, x) {
  const kept = [];
  for (const value of [...values].sort((a, b) => a - b)) if (!kept.length || x(value) - x(kept.at(-1)) > 55) kept.push(value);
  return kept.map((value) => Number(value.toPrecision(4)));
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

function shortened(text, room) {
  return text.length > room ? `${text.slice(0, room - 1)}…` : text;
}

// Returns the scales on which these coordinates fit the chart. On an axis of words, x is a position in its labels.
function drawAxes(chart, axis, title, xs, ys) {
  const { width, height } = chart.getBoundingClientRect(), bottom = height - 40;
  const y = scale(ys, bottom, 8, 0.07);
  const levels = roundTicks(y.low, y.high, 7);
  const left = Math.max(56, ...levels.map((tick) => 24 + DIGIT_WIDTH * tickText(tick).length));
  const warp = axis.logarithmic ? logarithmOver(xs) : Number, places = new Set(xs);
  const even = scale(xs.map(warp), left, width - 12, axis.numeric ? 0.05 : 0.5 / Math.max(places.size - 1, 1));
  const x = (value) => even(warp(value));
  for (const tick of levels) {
    add(chart, "line", { x1: left, x2: width, y1: y(tick), y2: y(tick), stroke: tick ? "#e6eaee" : "#9aa4b0" });
    add(chart, "text", { class: "level", x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick));
  }
  const room = Math.max(Math.floor((width - left) / 90), 3), every = Math.ceil(places.size / room);
  const letters = Math.floor((width - left) / Math.min(places.size, room) / 7);
  const ticks = axis.numeric
    ? (axis.logarithmic ? spacedTicks(places, x) : roundTicks(even.low, even.high, room + 3)).map((tick) => [tick, tickText(tick)])
    : [...places].sort((a, b) => a - b).filter((_, n) => n % every === 0).map((n) => [n, shortened(axis.labels[n], letters)]);
  for (const [tick, label] of ticks) add(chart, "text", { class: "tick", x: x(tick), y: bottom + 16, "text-anchor": "middle" }, label);
  const name = axis.name + (axis.logarithmic ? " (log scale)" : ""), explained = `${name}: ${axis.meaning}`;
  const fits = axis.meaning && explained.length * 6.5 < width - left;
  add(chart, "text", { class: "across", x: (left + width) / 2, y: height - 4, "text-anchor": "middle" }, fits ? explained : name);
  add(chart, "text", { class: "up", transform: `translate(11 ${bottom / 2}) rotate(-90)`, "text-anchor": "middle" }, title);
  return { x, y };
}

// A curve breaks at a cell that was asked for and has no value, and passes over one that nobody asked for.
function unbroken(cells) {
  const pieces = [[]];
  for (const cell of cells) {
    if (Number.isFinite(cell.value)) pieces.at(-1).push(cell);
    else if (cell.asked) pieces.push([]);
  }
  return pieces.filter((piece) => piece.length);
}

// Returns one point in how many it has drawn.
function drawCurves(chart, { axis, quantity, joined, names }, series) {
  chart.replaceChildren();
  const stride = Math.ceil((series[0]?.cells.length || 1) / MOST_POINTS);
  const curves = series.map((method) => unbroken(method.cells.filter((_, n) => n % stride === 0))), all = curves.flat(2);
  const edge = (cell, side) => cell.value + side * (2 * (cell.error || 0) + (side > 0 ? cell.shortfall : cell.excess));
  if (!all.length) {
    say(chart, "no values in this slice");
    return 1;
  }
  const xs = series.flatMap(({ cells }) => cells.filter((_, n) => n % stride === 0).map((cell) => cell.x));
  const { x, y } = drawAxes(chart, axis, quantity.name, xs, all.flatMap((cell) => [edge(cell, -1), edge(cell, 1)]));
  curves.forEach((pieces, m) => {
    const { colour, label } = series[m], many = pieces.flat().length > MOST_DOTS;
    for (const cells of pieces) {
      const trace = (side) => cells.map((cell) => `${x(cell.x)},${y(edge(cell, side))}`), isCurve = joined && cells.length > 1;
      if (isCurve) {
        add(chart, "polygon", { points: [...trace(1), ...trace(-1).reverse()].join(" "), fill: colour, opacity: 0.22 });
        add(chart, "polyline", { points: trace(0).join(" "), fill: "none", stroke: colour, "stroke-width": 2 });
      }
      for (const cell of isCurve && many ? [] : cells) {
        if (!isCurve) add(chart, "line", { x1: x(cell.x), x2: x(cell.x), y1: y(edge(cell, -1)), y2: y(edge(cell, 1)), stroke: colour });
        const dot = add(chart, "circle", { cx: x(cell.x), cy: y(cell.value), r: many ? 2 : 3.5, fill: colour }), text = entry(cell);
        add(dot, "title", {}, `${[label, names?.[cell.n]].filter(Boolean).join(", ")}: ${text.number}${after(text)}`);
      }
    }
  });
  const first = curves.map((pieces) => pieces.flat()).find((cells) => cells.length), middle = chart.getBoundingClientRect().width / 2;
  for (const cell of names && !joined && first.length <= MOST_NAMED ? first : []) {
    const place = { x: x(cell.x), y: y(cell.value) - 6, "text-anchor": x(cell.x) > middle ? "end" : "start" };
    add(chart, "text", { class: "name", ...place }, shortened(names[cell.n], 24));
  }
  return stride;
}
