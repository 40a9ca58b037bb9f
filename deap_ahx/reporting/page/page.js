// Wiring the views together.
function drawAll() {
  suggest();
  return drawViews();
}

function drawViews() {
  drawTable();
  drawDetails();
  return Promise.all([drawScatter(), drawParallel()]);
}

function pick(row) {
  state.picked = row;
  drawViews();
}

function onScope() {
  state.ranges.clear();
  layOutAxes(drawAll);
  return drawAll();
}

const total = data.counts.reduce((a, b) => a + b);
const parts = data.counts.map((count, status) => count && `${counted(count)} ${status ? STATUSES[status] : "on the front"}`).filter(Boolean);
element("#summary").textContent = total ? `${counted(total)} designs: ${parts.join(", ")}.` : "There are no trials yet.";
drawFailures();
element("#notes").textContent = data.notes.join(" ");
for (const selector of ["#across", "#up"]) {
  element(selector).append(...plottable.map((column) => new Option(column.name)));
  element(selector).onchange = () => {
    openView();
    drawScatter();
  };
}
element("#up").selectedIndex = objectives.length > 1 ? 1 : 0;
element("#across").selectedIndex = objectives.length > 1 ? 0 : plottable.length - 1;
element("#table thead tr").append(...listed.map((column) => {
  const onclick = () => {
    Object.assign(state, { descending: state.sortBy === column && !state.descending, sortBy: column });
    drawTable();
  };
  return created("th", { onclick }, created("button", { textContent: heading(column) }));
}));
element("#scope").value = data.counts[FRONT] > 1 ? "front" : "all";
element("#scope").onchange = onScope;
element("#query").placeholder = exampleQuery();
element("#query").oninput = () => {
  readQuery();
  suggest();
  if (!state.ranges.size) layOutAxes(drawAll); // the suggestion may have left the front's ranges
  drawViews();
};
element("#clear").onclick = () => {
  element("#query").value = "";
  readQuery();
  onScope();
};
element("#download").onclick = download;
element("#more").onclick = () => {
  state.shown += 10 * PAGE_SIZE;
  drawTable();
};
openView();
Promise.all([drawGrowth(), startModel(), onScope()]).then(() => {
  element("#scatter").on("plotly_relayout", onZoom);
  element("#scatter").on("plotly_click", ({ points }) => pick(points[0].customdata));
  document.body.dataset.ready = "true";
});
