// Reads what _data.py wrote. Users' text reaches the page only as textContent.
const ARRAY_TYPES = { i4: Int32Array, f4: Float32Array, f8: Float64Array };

function decodeArray(stored) {
  if (Array.isArray(stored)) return stored;
  const text = atob(stored.bytes);
  const bytes = new Uint8Array(text.length);
  for (let place = 0; place < text.length; place++) bytes[place] = text.charCodeAt(place);
  return new ARRAY_TYPES[stored.type](bytes.buffer);
}

function readBlock(block) {
  const { arrays, content } = JSON.parse(block.firstElementChild.textContent);
  const decoded = arrays.map(decodeArray);
  const revive = (value) => {
    if (value === null || typeof value !== "object") return value;
    if (Array.isArray(value)) return value.map(revive);
    if ("array" in value) return decoded[value.array];
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, revive(item)]));
  };
  block.replaceChildren();
  return revive(content);
}

// The value for one row of a PerRow or an OfRow; anything else is the same for all rows.
function forRow(value, row) {
  if (value?.starts) return value.values.slice(value.starts[row], value.stops[row]);
  return value?.each ? value.each[row] : value;
}

function element(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

// `digits` are significant ones; 0 stands for the four decimals of an m/z.
function formatted(value, digits) {
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value !== "number") return value ?? "";
  if (Number.isNaN(value)) return "";
  if (!digits) return value.toFixed(4).replace(/\.?0{3,}$/, "");
  if (Math.abs(value) >= 1e6) return value.toExponential(digits - 1);
  return String(Number.isInteger(value) ? value : +value.toPrecision(digits));
}
