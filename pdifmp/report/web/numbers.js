// The store's numbers, and how they are written.

const data = JSON.parse(byId("data").textContent);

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
  const state = data.statusNames[status] ?? "done"; // a cell that nobody asked for has no status
  if (!Number.isFinite(value)) return { number: state === "done" ? "–" : state };
  if (!Number.isFinite(error)) return { number: String(Number.isInteger(value) ? value : Number(value.toPrecision(4))) };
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
