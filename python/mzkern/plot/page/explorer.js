// Runs the table of _explorer.py: its filters, its order, and the chosen row's charts.
const ROWS_AT_ONCE = 120; // laying out thousands would take seconds
const ROW_PIXELS = 26; // as in style.css
const MZ_PPM = 20; // a typed m/z may be this far off, or by its last digit
const TIME_SHARE = 0.002; // and a typed time by this share of the whole range

// Reads "195.09", "195,09" or "100-200" as an interval; undefined if it is none of them.
function interval(text, leeway) {
  const match = /^(\d+(?:\.(\d*))?)(?:\s*(?:-|–|:|to)\s*(\d+\.?\d*))?$/.exec(text.replaceAll(",", "."));
  if (!match) return undefined;
  if (match[3]) return [+match[1], +match[3]].sort((a, b) => a - b);
  const reach = Math.max(0.5 * 10 ** -(match[2]?.length ?? 0), leeway(+match[1]));
  return [+match[1] - reach, +match[1] + reach];
}

// Each filter turns its typed text into a test of a row, or into undefined if it cannot be read.
function filtersOf(explorer) {
  const { titles, details, ions } = explorer;
  const column = (title) => explorer.columns.find(([own]) => own === title)?.[1];
  const within = (bounds, valuesOf) =>
    bounds && ((row) => valuesOf(row).some((value) => bounds[0] <= value && value <= bounds[1]));
  const [mz, time, probability] = [explorer.mz, explorer.time, explorer.probability].map(column);
  const filters = [];
  if (mz || ions) {
    // A range asks for the rows' own m/z; one value looks an ion up wherever it occurs.
    const make = (text) => {
      const isOne = !Number.isNaN(+text.replace(",", "."));
      const own = (row) => [mz?.[row], ...(ions && (isOne || !mz) ? forRow(ions, row) : [])];
      return within(interval(text, (value) => 1e-6 * MZ_PPM * value), own);
    };
    filters.push({ name: "mz", label: "m/z", hint: "195.09 or 100-200", make });
  }
  if (time) {
    const known = time.filter(Number.isFinite).sort();
    const leeway = () => TIME_SHARE * (known.at(-1) - known[0]) || 0;
    const make = (text) => within(interval(text, leeway), (row) => [time[row]]);
    filters.push({ name: "time", label: "time", hint: "a value or a range", make });
  }
  const texts = (columns) => columns.map(([, cells]) => cells).filter(Array.isArray);
  const wordsOf = (row) => [
    titles[row],
    ...texts(explorer.columns).map((cells) => cells[row]),
    ...details.flatMap(({ columns, starts, stops }) =>
      texts(columns).flatMap((cells) => cells.slice(starts[row], stops[row]))),
  ];
  const containing = (text) => (row) =>
    wordsOf(row).join("\n").toLowerCase().includes(text.toLowerCase());
  filters.push({ name: "text", label: "formula or name", hint: "", make: containing });
  if (probability) {
    const make = (text) => {
      const least = +text.replace(",", ".");
      return Number.isNaN(least) ? undefined : (row) => probability[row] >= Math.fround(least);
    };
    filters.push({ name: "probability", label: `${explorer.probability} from`, hint: "0.9", make });
  }
  return filters;
}

function addTable(parent, columns, className = "table") {
  const frame = element(parent, "div", { className });
  const table = element(frame, "table");
  const head = element(element(table, "thead"), "tr");
  const heads = columns.map(([title]) => element(head, "th", { textContent: title }));
  return { frame, heads, body: element(table, "tbody") };
}

function addLine(body, columns, row, digits) {
  const line = element(body, "tr");
  for (const [title, cells] of columns) {
    const textContent = formatted(cells[row], digits.get(title));
    element(line, "td", { textContent, title: textContent.length > 30 ? textContent : "" });
  }
  return line;
}

// Empty cells come last in either direction.
function sorted(rows, cells, sign) {
  const isEmpty = (row) => cells[row] === "" || Number.isNaN(cells[row]);
  const { compare } = new Intl.Collator(undefined, { numeric: true });
  const differ = Array.isArray(cells) ? compare : (a, b) => a - b;
  return [...rows].sort((a, b) => isEmpty(a) - isEmpty(b) || sign * differ(cells[a], cells[b]) || a - b);
}

function addChosenRow(parent, explorer, digits) {
  const pane = element(parent, "div", { className: "chosen" });
  const [heading, note] = [element(pane, "h3"), element(pane, "p", { className: "note" })];
  const draw = addCharts(pane, explorer.charts);
  const tables = element(pane, "div");
  return (row) => {
    pane.hidden = row === undefined;
    if (pane.hidden) return;
    heading.textContent = explorer.titles[row];
    note.textContent = explorer.notes[row] ?? "";
    draw(row);
    tables.replaceChildren();
    for (const { title, columns, starts, stops } of explorer.details) {
      if (starts[row] === stops[row]) continue;
      element(tables, "h3", { textContent: title });
      const { body } = addTable(tables, columns);
      for (let at = starts[row]; at < stops[row]; at++) addLine(body, columns, at, digits);
    }
  };
}

function addExplorer(block, [explorer, digitsByTitle]) {
  const { columns, titles, noun } = explorer;
  const digits = new Map(digitsByTitle);
  let order = titles.map((_, row) => row);
  let [matches, chosen, first] = [order, explorer.first, 0];

  addCharts(block, explorer.overview, (row) => { choose(row); reveal(); })(0);
  const bar = element(block, "div", { className: "filters" });
  const fields = filtersOf(explorer).map(({ name, label, hint, make }) => {
    const parent = element(bar, "label", { textContent: label });
    return { make, input: element(parent, "input", { name, type: "search", placeholder: hint }) };
  });
  const count = element(bar, "span", { className: "note count" });
  const { frame, heads, body } = addTable(block, columns, "table rows");
  const show = addChosenRow(block, explorer, digits);

  // Only the rows around `at` exist. Margins stand in for the others, so that the list scrolls.
  function listAround(at) {
    first = Math.max(0, Math.min(at - ROWS_AT_ONCE / 2, matches.length - ROWS_AT_ONCE));
    const top = frame.scrollTop;
    body.replaceChildren();
    for (const row of matches.slice(first, first + ROWS_AT_ONCE)) {
      addLine(body, columns, row, digits).onclick = () => choose(row);
    }
    const after = matches.length - first - body.rows.length;
    body.parentElement.style.margin = `${first * ROW_PIXELS}px 0 ${after * ROW_PIXELS}px`;
    frame.scrollTop = top;
    mark();
  }
  function mark() {
    const isChosen = (at) => matches[first + at] === chosen;
    [...body.rows].forEach((line, at) => line.setAttribute("aria-selected", isChosen(at)));
  }
  function choose(row) {
    chosen = row;
    mark();
    show(row);
  }
  function reveal() {
    const at = matches.indexOf(chosen);
    if (at < 0) return;
    listAround(at);
    frame.scrollTop = (at + 1) * ROW_PIXELS - frame.clientHeight / 2;
  }
  function list() {
    const tests = fields.map(({ make, input }) => {
      const test = input.value.trim() ? make(input.value.trim()) : () => true;
      input.setCustomValidity(test ? "" : "This is not a number or a range.");
      return test ?? (() => false);
    });
    matches = order.filter((row) => tests.every((test) => test(row)));
    count.textContent = `${matches.length.toLocaleString("en")} of ${titles.length.toLocaleString("en")} ${noun}`;
    frame.scrollTop = 0;
    listAround(0);
    if (!matches.includes(chosen)) choose(matches[0]);
  }

  for (const { input } of fields) input.oninput = list;
  heads.forEach((head, place) => head.onclick = () => {
    const isRising = head.getAttribute("aria-sort") !== "ascending";
    for (const other of heads) other.removeAttribute("aria-sort");
    head.setAttribute("aria-sort", isRising ? "ascending" : "descending");
    order = sorted(order, columns[place][1], isRising ? 1 : -1);
    list();
  });
  frame.tabIndex = 0;
  frame.onscroll = () => {
    const at = Math.round(frame.scrollTop / ROW_PIXELS);
    const isNearStart = first > 0 && at < first + ROWS_AT_ONCE / 6;
    const isNearEnd = first + ROWS_AT_ONCE < matches.length && at > first + (ROWS_AT_ONCE * 3) / 4;
    if (isNearStart || isNearEnd) listAround(at);
  };
  frame.onkeydown = (event) => {
    const next = matches[matches.indexOf(chosen) + { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (next === undefined) return;
    event.preventDefault();
    choose(next);
    reveal();
  };
  list();
  choose(chosen);
  reveal();
}

for (const block of document.querySelectorAll("[data-mzkern]")) {
  if (block.dataset.mzkern === "explorer") addExplorer(block, readBlock(block));
  else addCharts(block, readBlock(block))(0);
}
document.body.dataset.ready = "true";
