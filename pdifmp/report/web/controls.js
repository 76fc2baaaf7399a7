// The reader's choices. Each drawing sets its controls from them, so the two cannot disagree.
// Text from the store only ever becomes a text node.

const MOST_OPTIONS = 300;
const byId = (id) => document.getElementById(id);

// They are kept with the page's entry in the browser's history, which outlasts Back and a reload.
// They are labels, not positions, since the file may have been written anew in between.
const choices = { ...history.state };
const drawings = [];

function choose(key, value) {
  choices[key] = value;
  drawAll();
}

function remember() {
  history.replaceState(choices, "");
}

function drawAll() {
  for (const draw of drawings) draw();
}

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// Shows a control among those of `parent`, and returns the position of the chosen label.
// Its element lasts from one drawing to the next, and so keeps the keyboard's focus.
function control(parent, name, labels, start, hidden = false) {
  const key = `${parent.id} ${name}`, long = labels.length > MOST_OPTIONS;
  const label = [...parent.children].find((child) => child.key === key) ?? Object.assign(add(parent, "label"), { key });
  if (label.labels?.length !== labels.length || labels.some((text, n) => text !== label.labels[n])) {
    label.labels = labels;
    label.replaceChildren();
    add(label, "span");
    // Without autocomplete, the browser does not put back a value of its own after Back.
    const attributes = { name, autocomplete: "off" };
    const input = long ? add(label, "input", { ...attributes, type: "range", min: 0, max: labels.length - 1 }) : add(label, "select", attributes);
    if (!long) labels.forEach((text, n) => add(input, "option", { value: n }, text));
    input.addEventListener("input", () => choose(key, labels[input.value]));
    input.addEventListener("change", remember);
  }
  const found = labels.indexOf(choices[key]), at = found < 0 ? start : found;
  label.firstChild.textContent = long ? `${name} = ${labels[at]}` : name;
  label.lastChild.value = at;
  label.hidden = hidden;
  return at;
}

// A row of a table, whose first `headers` entries name it.
function addRow(table, texts, headers) {
  const row = add(table, "tr");
  texts.forEach((text, n) => add(row, n < headers ? "th" : "td", {}, text));
  return row;
}

addEventListener("resize", drawAll);
addEventListener("pageshow", drawAll);
