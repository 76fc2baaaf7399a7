// A book against its quotes, as volatilities or as prices.

const book = JSON.parse(byId("quotes-data").textContent);
const QUOTE_VIEWS = [
  { name: "implied volatilities", title: "implied volatility", ...book.smile },
  { name: "prices less the middle of bid and ask", title: "price less middle", relative: true, ...book.prices },
  { name: "prices", title: "price", ...book.prices },
];

function lessMiddle(kind) {
  const less = (values) => values.map((value, n) => {
    const known = [value, kind.bid[n], kind.ask[n]].every(Number.isFinite);
    return known ? Number((value - (kind.bid[n] + kind.ask[n]) / 2).toFixed(7)) : null;
  });
  return { ...kind, bid: less(kind.bid), ask: less(kind.ask), values: kind.values.map(less) };
}

function drawKind(chart, kind, series, title) {
  const points = (values) => values
    .map((value, n) => ({ x: kind.strike[n], value: value, n }))
    .filter((point) => Number.isFinite(point.value));
  const [bids, asks, ...models] = [kind.bid, kind.ask, ...kind.values].map(points), all = [bids, asks, ...models].flat();
  if (!all.length) return say(chart, "no quotes here");
  const { x, y } = drawAxes(chart, { name: "strike", numeric: true }, title, all.map((p) => p.x), all.map((p) => p.value));
  const thickness = Math.min(8, Math.max(1.5, 150 / kind.strike.length));
  const describe = (mark, n, value) => add(mark, "title", {}, `${kind.strike[n]}: ${value}bid ${kind.bid[n] ?? "none"}, ask ${kind.ask[n] ?? "none"}`);
  const [lows, highs] = [bids, asks].map((side) => new Map(side.map((point) => [point.n, point.value])));
  for (const n of new Set([...lows.keys(), ...highs.keys()])) {
    const across = x(kind.strike[n]), ends = { y1: y(lows.get(n) ?? y.low) + 1, y2: y(highs.get(n) ?? y.high) - 1 };
    const look = { class: lows.has(n) && highs.has(n) ? "spread" : "spread open", "stroke-width": thickness };
    describe(add(chart, "line", { x1: across, x2: across, ...ends, ...look }), n, "");
  }
  models.forEach((cells, m) => {
    const { colour, dash } = series[m], r = cells.length > 40 ? 1.8 : 3;
    for (const cell of cells) {
      const [across, up] = [x(cell.x), y(cell.value)], reach = thickness / 2 + 2;
      const mark = dash
        ? add(chart, "line", { class: "given", x1: across - reach, x2: across + reach, y1: up, y2: up, stroke: colour })
        : add(chart, "circle", { cx: across, cy: up, r, fill: colour });
      describe(mark, cell.n, `${kind.values[m][cell.n]}, `);
    }
  });
}

function tabulateKind(table, kind, series) {
  const written = (value) => (value === null ? "–" : notation(value, 0)(value));
  addRow(table, ["strike", "bid", "ask", ...series.map(({ label }) => label)], Infinity);
  kind.strike.forEach((strike, n) => addRow(table, [strike, ...[kind.bid, kind.ask, ...kind.values].map((column) => written(column[n]))], 1));
}

function drawQuotes() {
  const controls = byId("quote-controls"), legend = byId("quotes-legend"), panels = byId("quote-panels");
  const view = QUOTE_VIEWS[control(controls, "Compare", QUOTE_VIEWS.map(({ name }) => name), 0)];
  const days = view.expiries.map(({ name }) => name), day = control(controls, book.when, days, (days.length - 1) >> 1);
  const kinds = view.expiries[day].kinds.map((kind) => (view.relative ? lessMiddle(kind) : kind));
  byId("smile-caption").hidden = view !== QUOTE_VIEWS[0];
  legend.replaceChildren();
  for (const { label, colour, dash } of [{ label: "bid to ask", colour: "#b8c0ca" }, ...view.series]) {
    add(legend, "span", { style: `--colour: ${colour}`, class: dash ? "dash" : "" }, label);
  }
  panels.replaceChildren();
  const charts = kinds.map((kind) => { // a chart knows its width only once all the panels are there
    const panel = add(panels, "div");
    add(panel, "h3", {}, `${kind.name}, ${days[day]}: ${view.title}`);
    const chart = panel.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
    chart.setAttribute("class", "chart");
    tabulateKind(add(add(panel, "div", { class: "scroll tall" }), "table"), kind, view.series);
    return chart;
  });
  kinds.forEach((kind, k) => drawKind(charts[k], kind, view.series, view.title));
}

drawings.push(drawQuotes);
