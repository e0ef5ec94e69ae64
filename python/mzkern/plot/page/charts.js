// Draws the charts of _charts.py with Plotly.
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  toImageButtonOptions: { format: "svg" },
};
const MARGIN = { l: 62, r: 30, t: 26, b: 42 };
const LABEL = { most: 14, longest: 22, height: 13, characterWidth: 6.6, lowest: 0.015 };
const HEADROOM = 1.14;
const BRIGHTEST_QUANTILE = 0.999; // a few hot pixels must not set the colour scale

// Plotly reads tags and entities in any text.
const literal = (text) =>
  String(text ?? "").replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function seriesAt(chart, row) {
  const entries = (series) => Object.entries(series).map(([key, of]) => [key, forRow(of, row)]);
  return chart.series.map((series) => Object.fromEntries(entries(series)));
}

function mapTrace({ x, y, z }) {
  const sorted = z.filter((value) => !Number.isNaN(value)).sort();
  const top = sorted[Math.floor(BRIGHTEST_QUANTILE * (sorted.length - 1))] || sorted.at(-1) || 1;
  const signed = sorted[0] < 0;
  return {
    type: "heatmap", x, y, zmin: signed ? -Math.abs(top) : 0, zmax: Math.abs(top),
    z: Array.from(y, (_, line) => z.subarray(line * x.length, (line + 1) * x.length)),
    colorscale: signed ? "RdBu" : "Viridis", colorbar: { thickness: 10 },
    hovertemplate: "%{x:.6~g}, %{y:.6~g}: %{z:.3~g}<extra></extra>",
  };
}

function traceOf(series) {
  if (series.kind === "map") return mapTrace(series);
  const { kind, x, y, color } = series;
  const text = series.text && Array.from(series.text, literal);
  const name = literal(series.name);
  const hover = (value) =>
    `%{x:.8~g}: %{${value}:.4~g}${text ? "<br>%{text}" : ""}<extra>%{fullData.name}</extra>`;
  const trace = { x, y, text, name, showlegend: !!name && x.length > 0, hovertemplate: hover("y") };
  if (kind === "bars") {
    // Positions stand in for the names, which need not differ.
    const hovertemplate = "%{customdata}: %{y:.4~g}<extra>%{fullData.name}</extra>";
    return { ...trace, type: "bar", x: Array.from(x, (_, place) => place), marker: { color },
             customdata: Array.from(x, literal), hovertemplate };
  }
  if (kind === "points") return { ...trace, mode: "markers", marker: { color, size: 5 } };
  const line = { color, width: 1.4, dash: kind === "dashed" ? "dash" : "solid" };
  if (kind !== "sticks") return { ...trace, mode: "lines", line };
  // One broken line draws many times faster than a bar a peak.
  const thrice = (values) => values && Array.from(values).flatMap((value) => [value, value, value]);
  return {
    ...trace, mode: "lines", line, x: thrice(x), text: thrice(text), customdata: thrice(y),
    y: Array.from(y).flatMap((height) => [0, height, null]), hovertemplate: hover("customdata"),
  };
}

function residualTrace([measured, fitted]) {
  const y = measured.y.map((value, place) => value - fitted.y[place]);
  return { ...traceOf({ ...measured, y, kind: "line", name: "" }), yaxis: "y2" };
}

// A formula stands in place of the m/z, an adduct before it, and a long note only on hover.
function labelOf(mz, text) {
  if (!text || text.length > LABEL.longest) return formatted(mz, 0);
  return text.startsWith("[M") ? `${text} ${formatted(mz, 0)}` : text;
}

function peaksOf(allSeries) {
  const peaks = allSeries
    .filter(({ kind }) => kind === "sticks")
    .flatMap(({ x, y, text }) => Array.from(x, (mz, at) => ({ mz, height: y[at], text: text?.[at] })));
  return peaks.filter(({ height }) => height).sort((a, b) => Math.abs(b.height) - Math.abs(a.height));
}

function spanOf(peaks) {
  const low = peaks.reduce((least, { mz }) => Math.min(least, mz), Infinity);
  const high = peaks.reduce((most, { mz }) => Math.max(most, mz), -Infinity);
  const margin = Math.max(0.05 * (high - low), 1);
  return [low - margin, high + margin];
}

// Scales a spectrum to the peaks in view, and labels those whose text covers nothing.
function viewOfPeaks(plot, peaks, [low, high]) {
  const seen = peaks.filter(({ mz }) => low <= mz && mz <= high);
  const reach = (sign) => HEADROOM * (seen.find(({ height }) => sign * height > 0)?.height ?? 0);
  const [bottom, top] = [reach(-1), reach(1) || (seen.length ? 0 : 1)];
  const width = plot.clientWidth - MARGIN.l - MARGIN.r;
  const perUnit = (plot.clientHeight - MARGIN.t - MARGIN.b) / (top - bottom);
  const across = (mz) => ((mz - low) / (high - low)) * width;
  const [boxes, annotations] = [[], []];
  for (const [place, { mz, height, text }] of seen.slice(0, 400).entries()) {
    if (boxes.length === LABEL.most || Math.abs(height) < LABEL.lowest * (top - bottom)) break;
    const label = labelOf(mz, text);
    const half = (label.length * LABEL.characterWidth) / 2;
    const box = { x: Math.min(Math.max(across(mz), half), width - half), y: height * perUnit, half };
    const onStick = (taller) =>
      taller.height * height > 0 && Math.abs(across(taller.mz) - box.x) < box.half &&
      Math.abs(taller.height - height) * perUnit > 2;
    const onLabel = (other) =>
      Math.abs(other.x - box.x) < other.half + box.half && Math.abs(other.y - box.y) < LABEL.height;
    if (seen.slice(0, place).some(onStick) || boxes.some(onLabel)) continue;
    boxes.push(box);
    annotations.push({ x: mz, y: height, text: literal(label), showarrow: false, font: { size: 11 },
                       yanchor: height > 0 ? "bottom" : "top", xshift: box.x - across(mz) });
  }
  return { range: [bottom, top], annotations };
}

function shapesOf(chart, row) {
  const spans = chart.spans.map((span) => ({ ...span, low: forRow(span.low, row), high: forRow(span.high, row) }));
  return spans.filter(({ low }) => Number.isFinite(low)).map(({ low, high, name, color }) => ({
    type: low === high ? "line" : "rect", x0: low, x1: high, y0: 0, y1: 1, yref: "paper",
    layer: "below", fillcolor: `${color}2a`, line: { color, width: low === high ? 1 : 0, dash: "dot" },
    label: { text: literal(name), textposition: low === high ? "end" : "top center", textangle: 0,
             yanchor: "top", font: { size: 10, color: "#555" } },
  }));
}

function layoutOf(chart, series, row, isLog) {
  const axis = (title) => ({ title: { text: literal(title), standoff: 6 }, showgrid: false,
                             showline: true, ticks: "outside", zeroline: false, exponentformat: "e" });
  const layout = {
    margin: MARGIN, font: { size: 12 }, hovermode: "closest", barmode: "stack", showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 } },
    modebar: { orientation: "v" },
    xaxis: axis(chart.x_title), yaxis: { ...axis(chart.y_title), type: isLog ? "log" : "linear",
                                         minorloglabels: "complete" },
    shapes: shapesOf(chart, row),
  };
  if (chart.is_image) {
    Object.assign(layout.yaxis, { autorange: "reversed", scaleanchor: "x", constrain: "domain" });
    layout.xaxis.constrain = "domain";
  }
  if (chart.residual) {
    layout.yaxis.domain = [0.27, 1];
    layout.yaxis2 = { ...axis("residual"), domain: [0, 0.2], zeroline: true, nticks: 3 };
    layout.xaxis.anchor = "y2";
  }
  if (series[0]?.kind === "bars") {
    const shortened = (name) => (name.length > LABEL.longest ? `…${name.slice(-LABEL.longest)}` : name);
    const ticktext = Array.from(series[0].x, (name) => literal(shortened(name)));
    Object.assign(layout.xaxis, { tickvals: ticktext.map((_, at) => at), ticktext, automargin: true });
  }
  return layout;
}

// Returns draw(row). Nothing is drawn before it scrolls into view, which keeps the page quick.
function addChart(parent, chart, choose) {
  const figure = element(parent, "figure", { className: chart.wide ? "wide" : "" });
  const caption = element(figure, "figcaption");
  const title = element(caption, "span");
  const plot = element(figure, "div", { className: chart.is_image ? "plot tall" : "plot" });
  let [row, isLog, isSeen, series, peaks] = [null, chart.log, false, [], []];

  function followZoom(change) {
    if (!peaks.length || "annotations" in change) return;
    const span = change["xaxis.autorange"] ? spanOf(peaks) : plot.layout.xaxis.range;
    const { range, annotations } = viewOfPeaks(plot, peaks, span);
    Plotly.relayout(plot, { "xaxis.range": span, "yaxis.range": range, annotations });
  }

  function render() {
    if (row === null || !isSeen) return;
    [series, title.textContent] = [seriesAt(chart, row), forRow(chart.title, row)];
    peaks = peaksOf(series);
    const layout = layoutOf(chart, series, row, isLog);
    if (peaks.length) {
      const marks = layout.shapes.flatMap(({ x0, x1 }) => [{ mz: x0 }, { mz: x1 }]);
      const span = spanOf([...peaks, ...marks]);
      const { range, annotations } = viewOfPeaks(plot, peaks, span);
      Object.assign(layout, { annotations });
      Object.assign(layout.xaxis, { range: span, exponentformat: "none" });
      Object.assign(layout.yaxis, { range, fixedrange: true, zeroline: true });
    }
    const traces = [...series.map(traceOf), ...(chart.residual ? [residualTrace(series)] : [])];
    Plotly.newPlot(plot, traces, layout, CONFIG);
    plot.on("plotly_relayout", followZoom);
    plot.on("plotly_click", ({ points: [point] }) => {
      const chosen = series[point.curveNumber]?.rows?.[point.pointNumber];
      if (chosen >= 0) choose(chosen);
    });
  }

  if (chart.log !== null) {
    const label = element(caption, "label");
    const box = element(label, "input", { type: "checkbox", checked: chart.log });
    box.onchange = () => { isLog = box.checked; render(); };
    label.append(" log axis");
  }
  const reveal = () => { if (!isSeen) { isSeen = true; render(); } };
  new IntersectionObserver((views) => views.some((view) => view.isIntersecting) && reveal(),
                           { rootMargin: "600px" }).observe(plot);
  addEventListener("beforeprint", reveal);
  return (chosen) => { row = chosen; render(); };
}

function addCharts(parent, charts, choose) {
  if (typeof Plotly === "undefined" || !charts.length) return () => {};
  const grid = element(parent, "div", { className: "charts" });
  const draws = charts.map((chart) => addChart(grid, chart, choose));
  return (row) => draws.forEach((draw) => draw(row));
}
