"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const [FRONT, DOMINATED, INFEASIBLE, FAILED] = [0, 1, 2, 3];
const STATUSES = ["front", "dominated", "infeasible", "failed"];
const MARKERS = [
  { color: "#0b6fb8", size: 6 },
  { color: "#b5b5b5", size: 4 },
  { color: "#d9581e", size: 5, symbol: "triangle-up", opacity: 0.6 },
  { color: "#222", size: 6, symbol: "x" },
];
const PAGE_SIZE = 50, MOST_VARIABLE_AXES = 30, MOST_LINES = 400;
const CONFIG = { displaylogo: false, responsive: true, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };

const element = (selector) => document.querySelector(selector);
const counted = (number) => number.toLocaleString("en");
// Plotly reads tags in its labels, so names are escaped to stay text.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const shortened = (text) => (text.length > 18 ? `${text.slice(0, 17)}…` : text);

// A column has `values` to show and `numbers` to draw. Text is drawn by its place among the column's `labels`.
function unpacked({ name, bytes, texts }) {
  if (texts) {
    const labels = [...new Set(texts)].sort(), places = new Map(labels.map((label, place) => [label, place]));
    return { name, labels, values: texts, numbers: texts.map((text) => places.get(text)) };
  }
  const binary = atob(bytes), buffer = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) buffer[i] = binary.charCodeAt(i);
  const numbers = new Float64Array(buffer.buffer);
  return { name, values: numbers, numbers };
}

const columns = data.columns.map(unpacked);
const named = (name) => columns.find((column) => column.name === name);
const objectives = data.objectives.map(named), variables = data.variables.map(named);
const others = columns.filter((column) => !objectives.includes(column) && !variables.includes(column));
const rowColumn = unpacked({ name: "row", bytes: "" });
rowColumn.values = rowColumn.numbers = data.rows.map((row) => row + 1);
const statusColumn = unpacked({ name: "status", texts: data.status.map((status, row) => (row === data.suggested ? "suggested" : STATUSES[status])) });
const listed = [rowColumn, statusColumn, ...objectives, ...variables, ...others];
const plottable = [...objectives, ...variables, ...others.filter((column) => !column.labels), rowColumn];
const axes = [...variables.slice(0, MOST_VARIABLE_AXES), ...objectives];
const everyRow = data.rows.map((_, row) => row);
const state = { ranges: new Map(), sortBy: (!data.counts[FRONT] && named("violation")) || objectives[0], descending: false, shown: PAGE_SIZE };

const inScope = (row) => element("#scope").value === "all" || data.status[row] === FRONT;
const ticks = (column) => (column.labels ? { tickvals: column.labels.map((_, i) => i), ticktext: column.labels.map((label) => plain(shortened(label))) } : {});
const titled = (column) => plain(column.name) + (data.maximized.includes(column.name) ? " (more is better)" : "");

function passes(row) {
  for (const [column, ranges] of state.ranges) {
    if (!ranges.some(([least, most]) => least <= column.numbers[row] && column.numbers[row] <= most)) return false;
  }
  return true;
}

function tableRows() {
  const keys = state.sortBy.numbers, sign = state.descending ? -1 : 1;
  return everyRow.filter((row) => inScope(row) && passes(row)).sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sign * (keys[a] - keys[b]) || a - b);
}

function drawScatter() {
  const [across, up] = ["#across", "#up"].map((selector) => plottable[element(selector).selectedIndex]);
  const rows = everyRow.filter(passes);
  const trace = (name, own, marker) => ({
    type: own.length > 2000 ? "scattergl" : "scatter", mode: "markers", name, marker,
    x: own.map((row) => across.numbers[row]), y: own.map((row) => up.numbers[row]),
    customdata: own.map((row) => data.rows[row] + 1), hovertemplate: "row %{customdata}: %{x}, %{y}",
  });
  const traces = [DOMINATED, INFEASIBLE, FAILED, FRONT].filter((status) => data.counts[status]).map((status) => {
    const own = rows.filter((row) => data.status[row] === status);
    return trace(`${STATUSES[status]} (${counted(own.length)})`, own, MARKERS[status]);
  });
  traces.push(trace("suggested", rows.filter((row) => row === data.suggested), { color: "#f2b705", size: 16, symbol: "star", line: { width: 1 } }));
  if (traces.some((each) => each.type === "scattergl")) traces.forEach((each) => (each.type = "scattergl")); // keeps their order
  const axis = (column) => ({ title: { text: titled(column) }, zeroline: false, automargin: true, ...ticks(column) });
  const layout = { xaxis: axis(across), yaxis: axis(up), showlegend: true, legend: { orientation: "h", y: 1.02, yanchor: "bottom" }, margin: { t: 50, r: 10, b: 45, l: 55 } };
  return Plotly.react("scatter", traces, { ...layout, uirevision: `${across.name}\n${up.name}` }, CONFIG);
}

function drawParallel() {
  const drawable = everyRow.filter((row) => inScope(row) && data.status[row] !== FAILED);
  const stride = Math.ceil(drawable.length / MOST_LINES);
  const rows = drawable.filter((row, i) => i % stride === 0 || row === data.suggested);
  const dimensions = axes.map((column) => {
    const all = drawable.map((row) => column.numbers[row]).filter(isFinite);
    const least = all.reduce((a, b) => Math.min(a, b), Infinity), most = all.reduce((a, b) => Math.max(a, b), -Infinity);
    const range = most > least ? { range: [least, most] } : {}; // of all designs, though not all are drawn
    return { label: plain(shortened(column.name)), values: rows.map((row) => column.numbers[row]), ...range, ...ticks(column) };
  });
  const shades = ["#d9581e", "#b5b5b5", "#0b6fb8", "#f2b705"]; // later ones are drawn on top
  const line = { color: rows.map((row) => (row === data.suggested ? 3 : 2 - data.status[row])), cmin: 0, cmax: 3, colorscale: shades.map((shade, i) => [i / 3, shade]) };
  const left = [stride > 1 && `one line in ${stride} is drawn`, variables.length > MOST_VARIABLE_AXES && `the first ${MOST_VARIABLE_AXES} variables are drawn`];
  element("#clear + .hint").textContent = ["Drag along an axis to keep a range", ...left.filter(Boolean)].join("; ") + ".";
  element("#parallel").style.minWidth = `${38 * axes.length}px`;
  const layout = { margin: { t: 60, r: 60, b: 25, l: 60 } };
  const labelangle = axes.length > 10 && axes.some((column) => column.name.length > 4) ? -25 : 0;
  return Plotly.react("parallel", rows.length ? [{ type: "parcoords", dimensions, line, labelangle }] : [], layout, { ...CONFIG, displayModeBar: false });
}

function drawGrowth() {
  if (!data.growth.length) return element("#growth-part").remove();
  const x = data.growth.map(([count]) => count), y = data.growth.map(([, share]) => share);
  const quarter = y.at(-1) - y[x.findLastIndex((count) => count <= 0.75 * x.at(-1))];
  element("#verdict").textContent = isNaN(quarter) ? "" : `The last quarter of the run added ${(100 * quarter).toFixed(2)}%.`;
  const layout = { xaxis: { title: { text: "evaluations" }, rangemode: "tozero" }, yaxis: { title: { text: "share of the final hypervolume" }, tickformat: ".0%", range: [0, 1.03] }, margin: { t: 20, r: 10, b: 65, l: 60 } };
  return Plotly.newPlot("growth", [{ x, y, mode: "lines", line: { color: "#0b6fb8" } }], layout, CONFIG);
}

function drawTable() {
  const rows = tableRows();
  const cell = (column, row) => {
    const value = column.values[row], cell = document.createElement("td");
    cell.textContent = column.labels || Number.isInteger(value) ? value : isNaN(value) ? "" : +value.toPrecision(5);
    cell.title = value;
    return cell;
  };
  const shown = rows.slice(0, state.shown);
  if (rows.includes(data.suggested) && !shown.includes(data.suggested)) shown.unshift(data.suggested);
  element("tbody").replaceChildren(...shown.map((row) => {
    const line = document.createElement("tr");
    line.className = row === data.suggested ? "suggested" : "";
    line.append(...listed.map((column) => cell(column, row)));
    return line;
  }));
  document.querySelectorAll("th").forEach((head, i) => (head.ariaSort = listed[i] !== state.sortBy ? "none" : state.descending ? "descending" : "ascending"));
  element("#count").textContent = `${counted(rows.length)} ${rows.length === 1 ? "design" : "designs"}`;
  element("#more").hidden = rows.length <= state.shown;
}

function download() {
  // A spreadsheet would run text that starts like a formula.
  const quoted = (text) => `"${(/^ *[=+\-@\t\r]/.test(text) ? "'" : "") + text.replaceAll('"', '""')}"`;
  const lines = tableRows().map((row) => listed.map((column) => (column.labels ? quoted(column.values[row]) : column.values[row])));
  const text = [listed.map((column) => quoted(column.name)), ...lines].map((cells) => `${cells.join(",")}\n`).join("");
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(new Blob([text], { type: "text/csv" })), download: "designs.csv" });
  link.click();
}

function onBrush([changes]) {
  for (const [key, change] of Object.entries(changes)) {
    const place = key.match(/^dimensions\[(\d+)\]\.constraintrange/), ranges = change?.[0];
    if (!place) continue;
    if (ranges?.length) state.ranges.set(axes[place[1]], Array.isArray(ranges[0]) ? ranges : [ranges]);
    else state.ranges.delete(axes[place[1]]);
  }
  drawScatter();
  drawTable();
}

function startAfresh() {
  state.ranges.clear();
  drawTable();
  return Promise.all([drawScatter(), drawParallel()]);
}

const total = data.counts.reduce((a, b) => a + b);
element("#summary").textContent = `${counted(total)} designs: ${data.counts.map((count, status) => count && `${counted(count)} ${status ? STATUSES[status] : "on the front"}`).filter(Boolean).join(", ")}.`;
if (data.counts[FAILED]) data.notes.push("Failed designs have no objectives: choose two variables as axes to see where they lie.");
element("#notes").textContent = data.notes.join(" ");
for (const selector of ["#across", "#up"]) {
  element(selector).append(...plottable.map((column) => new Option(column.name)));
  element(selector).onchange = drawScatter;
}
element("#up").selectedIndex = objectives.length > 1 ? 1 : 0;
element("#across").selectedIndex = objectives.length > 1 ? 0 : plottable.length - 1;
element("thead tr").append(...listed.map((column) => {
  const head = document.createElement("th"), button = Object.assign(document.createElement("button"), { textContent: column.name });
  head.onclick = () => {
    Object.assign(state, { descending: state.sortBy === column && !state.descending, sortBy: column });
    drawTable();
  };
  head.append(button);
  return head;
}));
element("#scope").value = data.counts[FRONT] ? "front" : "all";
element("#scope").onchange = element("#clear").onclick = startAfresh;
element("#download").onclick = download;
element("#more").onclick = () => {
  state.shown += 10 * PAGE_SIZE;
  drawTable();
};
Promise.all([drawGrowth(), startAfresh()]).then(() => {
  element("#parallel").on("plotly_restyle", onBrush);
  document.body.dataset.ready = "true";
});
