// Draws a book against its quotes, as volatilities or as prices, with the helpers of page.js.

const book = JSON.parse(byId("quotes-data").textContent);
const quotesView = () => (byId("quotes-as").value === "smile" ? book.smile : book.prices);

// The views may hold different expiries. The reader's choice stays if the new view has it.
function offerQuotes() {
  const { expiries, series } = quotesView(), select = byId("expiry"), legend = byId("quotes-legend");
  const kept = expiries.findIndex(({ name }) => name === select.selectedOptions[0]?.textContent);
  select.replaceChildren();
  expiries.forEach(({ name }, n) => add(select, "option", { value: n }, name));
  select.value = kept < 0 ? (expiries.length - 1) >> 1 : kept;
  byId("smile-caption").hidden = quotesView() !== book.smile;
  legend.replaceChildren();
  for (const { label, colour, dash } of [{ label: "bid to ask", colour: "#b8c0ca" }, ...series]) {
    add(legend, "span", { style: `--colour: ${colour}`, class: dash ? "dash" : "" }, label);
  }
  drawQuotes();
}

function drawKind(chart, kind, series, relative) {
  const middle = (n) => ((kind.bid[n] ?? NaN) + (kind.ask[n] ?? NaN)) / 2;
  const points = (values) => values
    .map((value, n) => ({ x: kind.strike[n], value: (value ?? NaN) - (relative ? middle(n) : 0), n }))
    .filter((point) => Number.isFinite(point.value));
  const [bids, asks, ...models] = [kind.bid, kind.ask, ...kind.values].map(points), all = [bids, asks, ...models].flat();
  if (!all.length) return say(chart, "no quotes here");
  const { x, y } = drawAxes(chart, { name: "strike", numeric: true, labels: [] }, all.map((p) => p.x), all.map((p) => p.value));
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

function drawQuotes() {
  const { expiries, series } = quotesView(), { kinds } = expiries[byId("expiry").value];
  byId("quote-panels").replaceChildren();
  const charts = kinds.map((kind) => {
    const panel = add(byId("quote-panels"), "div");
    add(panel, "h3", {}, kind.name);
    return panel.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  });
  charts.forEach((chart) => chart.setAttribute("class", "chart"));
  kinds.forEach((kind, k) => drawKind(charts[k], kind, series, byId("quotes-as").value === "gap"));
}

byId("quotes-as").addEventListener("input", offerQuotes);
byId("expiry").addEventListener("input", drawQuotes);
addEventListener("resize", drawQuotes);
offerQuotes();
