// Wiring the views together.
function drawAll() {
  drawTable();
  return Promise.all([drawScatter(), drawParallel()]);
}

function startAfresh() {
  state.ranges.clear();
  layOutAxes(drawAll);
  return drawAll();
}

const total = data.counts.reduce((a, b) => a + b);
element("#summary").textContent = `${counted(total)} designs: ${data.counts.map((count, status) => count && `${counted(count)} ${status ? STATUSES[status] : "on the front"}`).filter(Boolean).join(", ")}.`;
if (data.counts[FAILED]) data.notes.push("Failed designs have no objectives: choose two variables as axes to see where they lie.");
element("#notes").textContent = data.notes.join(" ");
for (const selector of ["#across", "#up"]) {
  element(selector).append(...plottable.map((column) => new Option(column.name)));
  element(selector).onchange = onOtherAxes;
}
element("#up").selectedIndex = objectives.length > 1 ? 1 : 0;
element("#across").selectedIndex = objectives.length > 1 ? 0 : plottable.length - 1;
element("thead tr").append(...listed.map((column) => {
  const head = created("th"), button = created("button", { textContent: column.name });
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
  element("#scatter").on("plotly_relayout", onZoom);
  document.body.dataset.ready = "true";
});
