// The opening picture, and the slice of the prices that the reader chooses.

const MOST_ROWS = 500;
const NO_AXIS = { name: "", dim: -1, labels: [""] };

// Which slice to show. `pick` is given the name, labels and default of each choice, and whether it is idle.
function choiceOf(pick, firstQuantity) {
  const quantity = data.quantities[pick("Show", data.quantities.map(({ name }) => name), firstQuantity)];
  const axis = data.axes.length ? data.axes[pick("Against", data.axes.map(({ name }) => name), data.firstAxis)] : NO_AXIS;
  const held = [], hold = (name, labels, start, idle) => {
    const n = pick(name, labels, start, idle);
    if (!idle) held.push(`${name}=${labels[n]}`);
    return n;
  };
  // Along a chain, one term of the contracts varies: that of the axis, or else the strike.
  const { terms = [], dim, start } = data.chain ?? {}, onChain = dim === axis.dim;
  const free = terms.find((term) => term.axis === axis.name) ?? terms.at(-1);
  let rows = axis.labels.map((_, n) => n);
  for (const term of terms) {
    const idle = !onChain || term === free, code = hold(term.name, term.labels, term.codes[start], idle);
    if (!idle) rows = rows.filter((n) => term.codes[n] === code);
  }
  const at = data.dims.map(({ name, start }, d) => hold(name, data.axes[d].labels, start, d === axis.dim));
  if (axis.numeric) rows.sort((a, b) => axis.labels[a] - axis.labels[b]);
  return { quantity, axis, at, rows, held, joined: axis.joined || (onChain && axis.numeric && free.axis === axis.name) };
}

// For each method, its cells along the axis. Rows that nobody asked for are left out.
function sliceOf(choice) {
  const { quantity, axis, at } = choice, baseline = data.series.findIndex((method) => method.name === quantity.without);
  const indexOf = (m, n) => data.dims.reduce((i, dim, d) => i * dim.size + (d === axis.dim ? n : at[d]), m);
  const asked = (m, n) => statuses[indexOf(m, n)] >= 0;
  const rows = choice.rows.filter((n) => data.series.some((_, m) => asked(m, n)));
  const series = data.series.map(({ name, label, colour }, m) => ({
    name,
    colour,
    label: baseline < 0 ? label : `${label} less ${quantity.without}`,
    cells: rows.map((n, row) => {
      const index = indexOf(m, n), value = quantity.value[index], error = quantity.error?.[index];
      let shortfall = quantity.error ? shortfalls[index] : 0, excess = baseline < 0 ? 0 : shortfalls[indexOf(baseline, n)];
      if (value === 0 && error === 0 && shortfall === excess) shortfall = excess = 0; // a computation less itself
      const x = axis.numeric ? Number(axis.labels[n]) : axis === NO_AXIS ? m : row;
      const lacksBaseline = baseline >= 0 && asked(m, n) && !Number.isFinite(data.quantities[0].value[indexOf(baseline, n)]);
      const status = statuses[lacksBaseline ? indexOf(baseline, n) : index];
      return { n, x, value, error, shortfall, excess, status, asked: status >= 0 };
    }),
  }));
  const own = data.axes[axis.dim] ?? axis; // the rows of a column keep their labels
  return {
    ...choice,
    rows,
    naming: own === axis ? [axis] : [own, axis],
    names: own !== axis && own.name !== "sample" ? own.labels : undefined,
    axis: axis === NO_AXIS ? { name: "method", labels: data.series.map(({ name }) => name) } : { ...axis, labels: rows.map((n) => axis.labels[n]) },
    series: series.filter((method) => method.name !== quantity.without),
  };
}

function titleOf({ quantity, held }) {
  return quantity.name[0].toUpperCase() + quantity.name.slice(1) + (held.length ? `, at ${held.join(", ")}` : "");
}

function drawTable(table, { naming, rows, series }, first) {
  table.replaceChildren();
  const columns = series.map(({ label, cells }) => {
    const entries = cells.slice(first, first + MOST_ROWS).map(entry);
    return { label, entries, width: Math.max(0, ...entries.map((one) => after(one).length)) };
  });
  // What follows the numbers has one width in a column, so that they end in one place.
  const follow = (cell, width, text) => add(cell, "span", { class: "after", style: `width: ${width}ch` }, text);
  const head = addRow(table, naming.map(({ name }) => name), naming.length);
  for (const { label, width } of columns) follow(add(head, "th", {}, label), width, "");
  rows.slice(first, first + MOST_ROWS).forEach((n, r) => {
    const row = addRow(table, naming.map(({ labels }) => labels[n]), naming.length);
    for (const { entries, width } of columns) follow(add(row, "td", {}, entries[r].number), width, after(entries[r]));
  });
}

function drawOpening() {
  const view = sliceOf(choiceOf((name, labels, start) => start, data.opening.quantity));
  const series = view.series.filter(({ name }) => data.opening.series.includes(name));
  byId("opening-title").textContent = (view.quantity.without ? "The effect of the jumps. " : "") + titleOf(view);
  byId("opening-legend").replaceChildren();
  for (const { label, colour } of series) add(byId("opening-legend"), "span", { style: `--colour: ${colour}` }, label);
  add(byId("opening-legend"), "small", {}, "with two standard errors and any shortfall");
  drawCurves(byId("opening-chart"), view, series);
}

const isDrawn = (name) => choices[`legend ${name}`] ?? !data.firstHidden.includes(name);

// The buttons are made once, so that the one in use keeps the keyboard's focus.
const legendButtons = new Map(data.series.map(({ name, colour }) => {
  const button = add(byId("legend"), "button", { type: "button", style: `--colour: ${colour}` });
  button.addEventListener("click", () => {
    choose(`legend ${name}`, !isDrawn(name));
    remember();
  });
  return [name, button];
}));

function drawPrices() {
  const view = sliceOf(choiceOf((...offer) => control(byId("controls"), ...offer), 0)), count = view.rows.length;
  for (const [name, button] of legendButtons) {
    const method = view.series.find((each) => each.name === name);
    button.hidden = !method;
    button.textContent = `${method?.label}${isDrawn(name) ? "" : ": not drawn"}`;
    button.setAttribute("aria-pressed", isDrawn(name));
  }
  const stride = drawCurves(byId("chart"), view, view.series.filter(({ name }) => isDrawn(name)));
  const pages = Array.from({ length: Math.ceil(count / MOST_ROWS) }, (_, n) => `${n * MOST_ROWS + 1} to ${Math.min((n + 1) * MOST_ROWS, count)}`);
  drawTable(byId("numbers"), view, MOST_ROWS * control(byId("paging"), "Rows", pages, 0, pages.length < 2));
  byId("slice-title").textContent = titleOf(view);
  byId("caption").textContent = [
    `Shown is the ${view.quantity.meaning}.`,
    view.quantity.error && "Bands and bars span two standard errors either way; the table gives one.",
    view.series.some((method) => method.cells.some((cell) => entry(cell).allowance)) &&
      "They reach further by what the fitted exercise rules may lose, which the table gives in brackets where it exceeds half a standard error.",
    stride > 1 && `The chart draws one point in ${stride}.`,
  ].filter(Boolean).join(" ");
}

function drawShares() {
  const views = [...document.querySelectorAll(".view")];
  const chosen = control(byId("share-controls"), "Variance", views.map((view) => view.dataset.name), 0);
  views.forEach((view, n) => { view.hidden = n !== chosen; });
}

drawings.push(drawOpening, drawPrices);
if (byId("share-controls")) drawings.push(drawShares);
