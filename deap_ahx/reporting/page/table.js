// The table of the filtered designs, and its download.
function tableRows() {
  const keys = state.sortBy.numbers, sign = state.descending ? -1 : 1;
  return everyRow.filter((row) => inScope(row) && passes(row)).sort((a, b) => isNaN(keys[a]) - isNaN(keys[b]) || sign * (keys[a] - keys[b]) || a - b);
}

function drawTable() {
  const rows = tableRows();
  const cell = (column, row) => {
    const value = column.values[row], cell = created("td");
    cell.textContent = column.labels || Number.isInteger(value) ? value : isNaN(value) ? "" : +value.toPrecision(5);
    cell.title = value;
    return cell;
  };
  const shown = rows.slice(0, state.shown);
  if (rows.includes(data.suggested) && !shown.includes(data.suggested)) shown.unshift(data.suggested);
  element("tbody").replaceChildren(...shown.map((row) => {
    const line = created("tr");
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
  const link = created("a", { href: URL.createObjectURL(new Blob([text], { type: "text/csv" })), download: "designs.csv" });
  link.click();
}
