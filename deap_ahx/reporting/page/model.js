// What a model of the trials says: which variables matter, how an output moves with each, and how well it predicts.
function drawEffect(holder, { name, x, y }, range) {
  const column = named(name), separate = column.labels && !column.ordered;
  const trace = { x, y, mode: separate ? "markers" : column.labels || column.ticks ? "lines+markers" : "lines", hoverinfo: "x+y", line: { color: COLORS[FRONT] }, marker: { color: COLORS[FRONT], size: separate ? 8 : 4 } };
  // Labels slant to the left, where there is room. Plotly hides one that runs over the right edge.
  const xaxis = { ...plotlyAxis(column, 4), nticks: 4, autotickangles: [0, -45, -90], showgrid: false, fixedrange: true };
  if (column.log && !column.ticks && x.length) {
    const marks = [x[0], Math.sqrt(x[0] * x.at(-1)), x.at(-1)];
    Object.assign(xaxis, { tickvals: marks, ticktext: marks.map((mark) => briefly(mark, 2)) });
  }
  const layout = { xaxis, yaxis: { range, nticks: 4, exponentformat: "e", zeroline: false, automargin: true, fixedrange: true }, font: { size: 10 }, margin: { t: 6, r: 18, b: 22, l: 34 } };
  return Plotly.newPlot(holder, [trace], layout, STILL);
}

function drawModel() {
  const { name, explained, trusted, trials, actual, predicted, variables: leading } = data.model.outputs[element("#modelled").selectedIndex];
  const percent = (share) => `${Math.round(100 * share)}%`;
  const left = variables.length > leading.length ? ` These are the leading ${leading.length} of ${variables.length} variables.` : "";
  element("#effects-hint").textContent = `A share is the part of the variance of ${name} that a variable has a hand in. Its curve shows the model's ${name}, averaged over the other variables.${left}`;
  const verdict = !trusted ? (explained < 0.5 ? "No, so do not rely on these curves" : "Not yet, since so few trials can be predicted well by chance") : explained < 0.8 ? "Roughly" : "Yes";
  const score = explained > 0 ? `explains ${percent(explained)} of its variance` : "does no better than guessing the mean";
  Object.assign(element("#trust"), { className: trusted ? "" : "warning", textContent: `${verdict}. Predicting the ${name} of each of ${counted(trials)} trials from the others, it ${score}.` });
  const [least, most] = extent(leading.flatMap(({ y }) => y), leading.flatMap(({ y }) => y).keys()), margin = 0.08 * (most - least) || 1;
  const holders = leading.map(() => created("div", { className: "curve" }));
  document.querySelectorAll("#effects .curve").forEach((old) => Plotly.purge(old));
  element("#effects").className = trusted ? "" : "doubtful";
  element("#effects").replaceChildren(...leading.map((each, i) => created(
    "div", {}, created("h3", { textContent: `${heading(named(each.name))}: ${percent(each.share)}` }),
    created("div", { className: "bar" }, created("div", { style: `width: ${100 * each.share}%` })), holders[i],
  )));
  const ends = extent(actual, actual.keys()), type = ends[0] > 0 && ends[1] > 300 * ends[0] && Math.min(...predicted) > 0 ? "log" : "linear";
  const traces = [
    { x: ends, y: ends, mode: "lines", line: { color: COLORS[DOMINATED], width: 1 }, hoverinfo: "skip" },
    { x: actual, y: predicted, mode: "markers", marker: { color: `${COLORS[FRONT]}90`, size: 5 }, hoverinfo: "x+y" },
  ];
  const axis = (text) => ({ title: { text }, type, zeroline: false, automargin: true, exponentformat: "e" });
  const layout = { xaxis: axis(`measured ${plain(name)}`), yaxis: axis("predicted"), showlegend: false, margin: { t: 10, r: 10, b: 45, l: 60 } };
  return Promise.all([Plotly.react("check", traces, layout, STILL), ...leading.map((each, i) => drawEffect(holders[i], each, [least - margin, most + margin]))]);
}

function startModel() {
  if (data.model?.outputs) {
    element("#modelled").append(...data.model.outputs.map(({ name }) => new Option(name)));
    element("#modelled").onchange = drawModel;
    return drawModel();
  }
  element("#check-part").remove();
  element("#model-part label").remove();
  if (data.model) element("#effects-hint").textContent = `There is no answer: ${data.model.obstacle}.`;
  else element("#model-part").remove();
}
