// The picked trial beside the suggested one, and what became of it.
const MOST_CARD_VARIABLES = 30;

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
  if (state.suggested === null) return isFiltered() ? "No feasible design passes the filters." : "";
  const lead = `The suggested design, ${titleOf(state.suggested)},`;
  const among = isFiltered() ? " among those that pass the filters" : "";
  const aside = data.status[state.suggested] === FRONT ? "" : " It is not on the front of all trials.";
  if (objectives.length === 1) return `${lead} has the best ${objectives[0].name}${among}.`;
  if (!isFiltered() && data.counts[FRONT] === 1) return `${lead} is the only one on the front.`;
  return `${lead} is the best compromise${among}. Of the designs over which no other gains much for little loss, its worst objective is nearest to its best value.${aside}`;
}

function cardCell(column, row) {
  const error = errorOf(column, row);
  const isBroken = brokenLimits(row).some(({ name }) => name === column.name);
  const isInactive = variables.includes(column) && isNaN(column.numbers[row]);
  const text = shown(column, row) + (error > 0 ? ` ± ${toErrorsPlace(error, error)}` : "");
  return created("td", { textContent: isInactive ? "inactive" : text, title: column.values[row], className: isBroken ? "broken" : isInactive ? "hint" : "" });
}

function card(rows, its) {
  const head = created("tr", {}, created("th"), ...rows.map((row) => created("th", { textContent: row === state.suggested ? "suggested" : "picked" })));
  const lines = its.map((column) => created(
    "tr", { className: objectives.includes(column) ? "objective" : "" },
    created("th", { textContent: heading(column) + limitOf(column) }), ...rows.map((row) => cardCell(column, row)),
  ));
  return created("table", {}, created("thead", {}, head), created("tbody", {}, ...lines));
}

function limitOf(column) {
  const { low = null, up = null } = data.limits.find(({ name }) => name === column.name) ?? {};
  if (low === null) return up === null ? "" : `, at most ${briefly(up, 6)}`;
  if (up === null) return `, at least ${briefly(low, 6)}`;
  return `, ${[...new Set([low, up])].map((end) => briefly(end, 6)).join(" to ")}`;
}

function drawDetails() {
  const rows = [...new Set([state.picked, state.suggested])].filter((row) => row !== null), [first] = rows;
  element("#details-title").textContent = state.picked !== null ? `Picked: ${titleOf(first)}` : rows.length ? "Suggested design" : "No design to suggest";
  element("#story").textContent = state.picked !== null ? story(first) : "Click a point or a row to see that one here.";
  element("#story").className = state.picked !== null && [INFEASIBLE, FAILED].includes(data.status[first]) ? "warning" : "";
  element("#choice").textContent = whySuggested();

  const hasValue = (column) => rows.some((row) => shown(column, row) !== "");
  const isTold = ({ name }) => errorColumns.has(name) || name === data.roles.reason || name === data.roles.seconds;
  const active = variables.filter(hasValue);
  const main = [...objectives, ...outputs, ...active.slice(0, MOST_CARD_VARIABLES)];
  const rest = [...active.slice(MOST_CARD_VARIABLES), ...others.filter((column) => hasValue(column) && !isTold(column))];
  element("#details").hidden = !rows.length;
  element("#card").replaceChildren(card(rows, main));
  element("#rest").hidden = !rest.length;
  element("#rest summary").textContent = `${counted(rest.length)} more ${rest.length === 1 ? "value" : "values"}`;
  element("#rest div").replaceChildren(card(rows, rest));
}

function drawFailures() {
  const groups = data.failures;
  element("#failures").hidden = !groups.length;
  element("#failures summary").textContent = `${counted(data.counts[FAILED])} failed, for ${groups.length === 1 ? "one reason" : `${counted(groups.length)} reasons`}.`;
  element("#failures ul").append(...groups.map(([reason, count]) => created("li", { textContent: count > 1 ? `${counted(count)} like this: ${reason}` : reason })));
}
