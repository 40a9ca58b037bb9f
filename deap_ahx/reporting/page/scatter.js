// The designs on two chosen axes, and the growth of the hypervolume.
const MARKERS = [{ size: 6 }, { size: 4 }, { size: 5, symbol: "triangle-up", opacity: 0.6 }, { size: 6, symbol: "x" }];
const FEW_POINTS = 2000;
const FRAME = 140; // pixels of the picture's width or height that margins and padding take
const plottable = [...objectives, ...variables, ...others.filter((column) => !column.labels), rowColumn];
const ticks = (column) => (column.labels ? { tickvals: column.labels.map((_, i) => i), ticktext: column.labels.map((label) => plain(shortened(label))) } : {});
const titled = (column) => plain(column.name) + (data.maximized.includes(column.name) ? " (more is better)" : "");
let zoom = []; // for each axis, the range that the user has chosen, if any

// Of the points in view that would cover each other, only one is drawn. So SVG is quick enough, and no WebGL is needed.
function distinguishable(rows, sides, markerSize) {
  if (rows.length <= FEW_POINTS) return rows;
  const { clientWidth, clientHeight } = element("#scatter"), taken = new Set();
  const [across, up] = sides.map(({ numbers, range: [start, end] }, i) => {
    const cells = Math.ceil(([clientWidth, clientHeight][i] - FRAME) / markerSize);
    return (row) => {
      const share = (numbers[row] - start) / (end - start || 1);
      return 0 <= share && share <= 1 ? Math.floor(share * cells) : NaN;
    };
  });
  return rows.filter((row) => {
    const cell = across(row) * 1e4 + up(row);
    return !isNaN(cell) && !taken.has(cell) && taken.add(cell);
  });
}

function drawScatter() {
  const [across, up] = ["#across", "#up"].map((selector) => plottable[element(selector).selectedIndex]);
  const rows = everyRow.filter(passes), placed = rows.filter((row) => isFinite(across.numbers[row] + up.numbers[row]));
  const trace = (name, own, marker) => ({
    mode: "markers", name, marker,
    x: own.map((row) => across.numbers[row]), y: own.map((row) => up.numbers[row]),
    customdata: own.map((row) => data.rows[row] + 1), hovertemplate: "row %{customdata}: %{x}, %{y}",
  });
  const sides = [across, up].map(({ numbers }, i) => ({ numbers, range: zoom[i] ?? extent(numbers, placed) }));
  const traces = [DOMINATED, INFEASIBLE, FAILED, FRONT].filter((status) => data.counts[status]).map((status) => {
    const own = rows.filter((row) => data.status[row] === status), marker = { ...MARKERS[status], color: COLORS[status] };
    const drawn = distinguishable(own, sides, marker.size);
    return trace(`${STATUSES[status]} (${counted(own.length)})`, drawn.length ? drawn : own.slice(0, 1), marker); // or it leaves the legend
  });
  traces.push(trace("suggested", rows.filter((row) => row === data.suggested), { color: GOLD, size: 16, symbol: "star", line: { width: 1 } }));
  const axis = (column) => ({ title: { text: titled(column) }, zeroline: false, automargin: true, ...ticks(column) });
  const layout = { xaxis: axis(across), yaxis: axis(up), showlegend: true, legend: { orientation: "h", y: 1.02, yanchor: "bottom" }, margin: { t: 50, r: 10, b: 45, l: 55 } };
  return Plotly.react("scatter", traces, { ...layout, uirevision: `${across.name}\n${up.name}` }, { ...CONFIG, doubleClick: "autosize" });
}

function onZoom() {
  const { xaxis, yaxis } = element("#scatter").layout;
  zoom = [xaxis, yaxis].map((axis) => (axis.autorange ? undefined : axis.range));
  drawScatter();
}

function onOtherAxes() {
  zoom = [];
  drawScatter();
}

function drawGrowth() {
  if (!data.growth.length) return element("#growth-part").remove();
  const x = data.growth.map(([count]) => count), y = data.growth.map(([, share]) => share);
  const quarter = y.at(-1) - y[x.findLastIndex((count) => count <= 0.75 * x.at(-1))];
  element("#verdict").textContent = isNaN(quarter) ? "" : `The last quarter of the run added ${(100 * quarter).toFixed(2)}%.`;
  const layout = { xaxis: { title: { text: "evaluations" }, rangemode: "tozero" }, yaxis: { title: { text: "share of the final hypervolume" }, tickformat: ".0%", range: [0, 1.03] }, margin: { t: 20, r: 10, b: 65, l: 60 } };
  return Plotly.newPlot("growth", [{ x, y, mode: "lines", line: { color: COLORS[FRONT] } }], layout, CONFIG);
}
