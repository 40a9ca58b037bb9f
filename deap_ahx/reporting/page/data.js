// The evaluations, and what the views share.
const data = JSON.parse(document.getElementById("data").textContent);
const [FRONT, DOMINATED, INFEASIBLE, FAILED] = [0, 1, 2, 3];
const STATUSES = ["front", "dominated", "infeasible", "failed"];
const COLORS = ["#0b6fb8", "#b5b5b5", "#d9581e", "#222"], GOLD = "#f2b705";
const PAGE_SIZE = 50;
const CONFIG = { displaylogo: false, responsive: true, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };

const element = (selector) => document.querySelector(selector);
const created = (tag, properties) => Object.assign(document.createElement(tag), properties);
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
const everyRow = data.rows.map((_, row) => row);
const state = { ranges: new Map(), sortBy: (!data.counts[FRONT] && named("violation")) || objectives[0], descending: false, shown: PAGE_SIZE };

const inScope = (row) => element("#scope").value === "all" || data.status[row] === FRONT;

function passes(row) {
  for (const [column, [least, most]] of state.ranges) {
    if (!(least <= column.numbers[row] && column.numbers[row] <= most)) return false;
  }
  return true;
}

function extent(numbers, rows) {
  let least = Infinity, most = -Infinity;
  for (const row of rows) {
    if (isFinite(numbers[row])) [least, most] = [Math.min(least, numbers[row]), Math.max(most, numbers[row])];
  }
  return [least, most];
}
