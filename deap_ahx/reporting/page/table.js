// The table of the filtered designs, and its download.
function tableRows() {
  const keys = state.sortBy.numbers, sign = state.descending ? -1 : 1;
  return everyRow.filter((row) => inScope(row) && passes(row)).sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sign * (keys[a] - keys[b]) || a - b);
}

function drawTable() {
  const rows = tableRows();
  const cell = (column, row) => created("td", { textContent: shown(column, row), title: column.values[row] });
  const first = rows.slice(0, state.shown), pinned = [...new Set([state.picked, state.suggested])];
  const above = pinned.filter((row) => row !== null && !first.includes(row));
  element("#table tbody").replaceChildren(...[...above, ...first].map((row) => {
    const className = row === state.picked ? "picked" : row === state.suggested ? "suggested" : "";
    const onkeydown = (event) => event.key === "Enter" && pick(row);
    return created("tr", { className, tabIndex: 0, onclick: () => pick(row), onkeydown }, ...listed.map((column) => cell(column, row)));
  }));
  document.querySelectorAll("#table th").forEach((head, i) => (head.ariaSort = listed[i] !== state.sortBy ? "none" : state.descending ? "descending" : "ascending"));
  const pending = rows.filter((row) => data.status[row] === PENDING).length, done = rows.length - pending;
  element("#count").textContent = `${counted(done)} ${done === 1 ? "design" : "designs"}${pending ? `, and ${counted(pending)} pending` : ""}`;
  element("#more").hidden = rows.length <= state.shown;
}

function download() {
  // A spreadsheet would run text that starts like a formula.
  const quoted = (text) => `"${(/^ *[=+\-@\t\r]/.test(text) ? "'" : "") + text.replaceAll('"', '""')}"`;
  const lines = tableRows().map((row) => listed.map((column) => (column.labels ? quoted(column.values[row]) : isNaN(column.values[row]) ? "" : column.values[row])));
  const text = [listed.map((column) => quoted(column.name)), ...lines].map((cells) => `${cells.join(",")}\n`).join("");
  const link = created("a", { href: URL.createObjectURL(new Blob([text], { type: "text/csv" })), download: "designs.csv" });
  link.click();
}
