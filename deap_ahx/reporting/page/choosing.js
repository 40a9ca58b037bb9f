// The suggested design among those that pass the filters. reporting/choosing.py has the same compromise.
const ROUNDING = 1e-15; // of an objective's size: a smaller range is none
const signs = objectives.map(({ name }) => (data.maximized.includes(name) ? -1 : 1));
const rounded = (number) => Math.round(1e9 * number) / 1e9;
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

const rangesOf = (rows) => objectives.map(({ numbers }, k) => extent(numbers, rows).map((end) => signs[k] * end).sort((a, b) => a - b));

// For each row, its objectives from 0 at the best end of their ranges to 1 at the worst.
function shortfalls(rows, ranges) {
  const widths = ranges.map(([least, most]) => (most - least > ROUNDING * Math.max(-least, most) ? most - least : Infinity));
  return rows.map((row) => ranges.map(([least], k) => (signs[k] * objectives[k].numbers[row] - least) / widths[k]));
}

function widthsOf(points) {
  const ends = objectives.map((_, k) => extent(points.map((point) => point[k]), points.keys()));
  return ends.map(([least, most]) => most - least);
}

// Those of `rows` whose point no other beats. In the order of their coordinates, only an earlier one can.
function nonDominated(rows, points) {
  const front = [];
  const beats = (a, b) => a.every((value, k) => value <= b[k]) && a.some((value, k) => value < b[k]);
  for (const i of [...rows.keys()].sort((i, j) => compared(points[i], points[j]))) {
    const rivals = objectives.length > 2 ? front : front.slice(-1);
    if (!rivals.findLast((rival) => beats(rival.point, points[i]))) front.push({ row: rows[i], point: points[i] });
  }
  return front.map(({ row }) => row).sort((a, b) => a - b);
}

function compared(a, b) {
  const k = a.findIndex((value, k) => value !== b[k]);
  return k < 0 ? 0 : a[k] - b[k];
}

function contenders(front) {
  const ranges = rangesOf(front);
  const scaled = shortfalls(front, ranges);
  const tilted = scaled.map((point) => point.map((value) => rounded((data.lopsided - 1) * value + sum(point))));
  const kept = nonDominated(front, tilted);
  const keptWidths = widthsOf(shortfalls(kept, ranges));
  const stretches = widthsOf(scaled).map((width, k) => width - data.stretched * keptWidths[k]);
  return stretches.some((stretch) => rounded(stretch) > 0) ? contenders(kept) : kept;
}

function compromise(candidates) {
  const front = nonDominated(candidates, candidates.map((row) => objectives.map(({ numbers }, k) => signs[k] * numbers[row])));
  const rows = contenders(front);
  const amongAll = shortfalls(rows, data.tried);
  const keys = shortfalls(rows, rangesOf(front)).map((point, i) => [Math.max(...point), sum(point), sum(amongAll[i])].map(rounded));
  return rows[[...rows.keys()].reduce((best, i) => (compared(keys[i], keys[best]) < 0 ? i : best))];
}

const isFiltered = () => state.ranges.size + state.typed.length > 0;

function suggest() {
  const cutsFront = everyRow.some((row) => (data.status[row] === FRONT || row === data.suggested) && !passes(row));
  if (state.suggested !== null) statusColumn.values[state.suggested] = STATUSES[data.status[state.suggested]];
  state.suggested = data.suggested;
  if (cutsFront) {
    const candidates = everyRow.filter((row) => data.eligible[row] && passes(row));
    state.suggested = candidates.length ? compromise(candidates) : null;
  }
  if (state.suggested !== null) statusColumn.values[state.suggested] = "suggested";
}
