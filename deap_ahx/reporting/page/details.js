// The picked trial beside the suggested one, and what became of it.
function duration(seconds) {
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"]].find(([size]) => seconds >= size * (size > 1 ? 2 : 1)) ?? [1e-6, "µs"];
  return `${briefly(seconds / size, 3)} ${unit}`;
}

function brokenLimits(row) {
  return data.limits.flatMap(({ name, low, up, slack }) => {
    const value = named(name)?.numbers[row];
    const [side, end] = up !== null && value > up + slack ? ["above", up] : low !== null && value < low - slack ? ["below", low] : [];
    return side ? [{ name, text: `${name} is ${briefly(value, 4)}, which is ${briefly(Math.abs(value - end), 3)} ${side} its limit of ${briefly(end, 4)}` }] : [];
  });
}

function story(row) {
  const reason = named(data.roles.reason)?.values[row], why = reason ? `: ${reason}` : "", seconds = named(data.roles.seconds)?.numbers[row];
  const broken = brokenLimits(row).map(({ text }) => text);
  const fate = [
    "It is on the front: no other trial is as good in every objective and better in one",
    "It is not on the front",
    broken.length ? `It is infeasible: ${broken.join("; ")}` : "It is infeasible",
    `It failed${why}`, "It is pending", `It was abandoned${why}`, "It lies outside the problem's space, so it cannot reach the front",
  ][data.status[row]];
  return `${fate.replace(/\.$/, "")}.` + (seconds >= 0 ? ` It took ${duration(seconds)}.` : "");
}

function whySuggested() {
  if (data.suggested === null) return "";
  const lead = `The suggested design, ${titleOf(data.suggested)},`;
  if (objectives.length === 1) return `${lead} has the best ${objectives[0].name}.`;
  if (data.counts[FRONT] === 1) return `${lead} is the only one on the front.`;
  return `${lead} is the best compromise: each objective is within ${Math.ceil(100 * data.shortfall)}% of the front's range from its best value.`;
}

function drawDetails() {
  const rows = [...new Set([state.picked, data.suggested])].filter((row) => row !== null), [first] = rows;
  element("#details-title").textContent = state.picked !== null ? `Picked: ${titleOf(first)}` : rows.length ? "Suggested design" : "No design to suggest yet";
  element("#story").textContent = state.picked !== null ? story(first) : "Click a point or a row to see that one here.";
  element("#story").className = state.picked !== null && [INFEASIBLE, FAILED].includes(data.status[first]) ? "warning" : "";
  element("#choice").textContent = whySuggested();
  const hidden = [idColumn, statusColumn, ...[data.roles.reason, data.roles.seconds, ...objectives.map(({ errors }) => errors)].map(named)];
  const cell = (column, row) => {
    const error = named(column.errors)?.numbers[row], isBroken = brokenLimits(row).some(({ name }) => name === column.name);
    return created("td", { textContent: shown(column, row) + (error >= 0 ? ` ± ${briefly(error, 2)}` : ""), title: column.values[row], className: isBroken ? "broken" : "" });
  };
  const head = created("tr", {}, created("th"), ...rows.map((row) => created("th", { textContent: row === data.suggested ? "suggested" : "picked" })));
  const lines = listed.filter((column) => !hidden.includes(column)).map((column) => created(
    "tr", { className: objectives.includes(column) ? "objective" : "" },
    created("th", { textContent: heading(column), title: column.name }), ...rows.map((row) => cell(column, row)),
  ));
  element("#details").replaceChildren(...(rows.length ? [created("table", {}, created("thead", {}, head), created("tbody", {}, ...lines))] : []));
}

function failureReasons() {
  const counts = new Map(), reasons = named(data.roles.reason);
  for (const row of reasons?.labels ? everyRow : []) {
    if (data.status[row] === FAILED) counts.set(reasons.values[row], (counts.get(reasons.values[row]) ?? 0) + 1);
  }
  const common = [...counts].sort((a, b) => b[1] - a[1]).slice(0, 3).map(([reason, count]) => `${reason.slice(0, 120)} (${counted(count)})`);
  return common.length ? `Failures: ${common.join("; ")}${counts.size > 3 ? "; and others" : ""}.` : "";
}
