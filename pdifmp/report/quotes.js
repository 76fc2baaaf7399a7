// Draws a book's prices against its quotes, with the helpers of page.js.

const book = JSON.parse(byId("quotes-data").textContent);

function drawQuotes() {
  const { kinds } = book.panels[byId("expiry").value], relative = byId("quotes-as").value === "gap";
  byId("quote-panels").replaceChildren();
  const charts = kinds.map((kind) => {
    const panel = add(byId("quote-panels"), "div");
    add(panel, "h3", {}, kind.name);
    return panel.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  });
  charts.forEach((chart) => chart.setAttribute("class", "chart"));
  kinds.forEach((kind, k) => {
    const chart = charts[k], middle = (n) => (kind.bid[n] === null || kind.ask[n] === null ? NaN : (kind.bid[n] + kind.ask[n]) / 2);
    const points = (values) => values
      .map((value, n) => ({ x: kind.strike[n], value: (value ?? NaN) - (relative ? middle(n) : 0), n }))
      .filter((point) => Number.isFinite(point.value));
    const [bids, asks, ...models] = [kind.bid, kind.ask, ...kind.prices].map(points), all = [bids, asks, ...models].flat();
    if (!all.length) return say(chart, "no quotes here");
    const { x, y } = drawAxes(chart, { name: "strike", numeric: true, labels: [] }, all.map((p) => p.x), all.map((p) => p.value));
    const thickness = Math.min(8, Math.max(1.5, 150 / kind.strike.length)), lows = new Map(bids.map((bid) => [bid.n, bid.value]));
    for (const ask of asks) {
      const ends = { y1: y(lows.get(ask.n) ?? ask.value) + 1, y2: y(ask.value) - 1 };
      add(chart, "line", { class: "spread", x1: x(ask.x), x2: x(ask.x), ...ends, "stroke-width": thickness });
    }
    models.forEach((cells, m) => {
      for (const cell of cells) {
        const dot = add(chart, "circle", { cx: x(cell.x), cy: y(cell.value), r: cells.length > 40 ? 1.8 : 3, fill: book.series[m].colour });
        add(dot, "title", {}, `${cell.x}: ${kind.prices[m][cell.n]}, bid ${kind.bid[cell.n] ?? "none"}, ask ${kind.ask[cell.n] ?? "none"}`);
      }
    });
  });
}

for (const id of ["expiry", "quotes-as"]) byId(id).addEventListener("input", drawQuotes);
addEventListener("resize", drawQuotes);
drawQuotes();
