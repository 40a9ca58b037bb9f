"""Telling a study's models apart by what they return, so that the runs of one are never taken for another's."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from deap_ahx.benchmarks.benchmark import Benchmark
from deap_ahx.evaluators.serialisation import serialise
from deap_ahx.notices import Once, warn
from deap_ahx.problems.space import box_of, spread_over
from deap_ahx.study.job import Job, Probe
from deap_ahx.study.spec import Cell, Spec, Subject, digest
from deap_ahx.study.store import Record, Store, unpack

Perform = Callable[[Sequence[Job]], Iterable[Record]]

_RANDOM_PROBES = 6
_REPEATED_PROBES = 3
_SOURCE_DIGEST = re.compile("[0-9a-f]{32}")  # how older stores name a model


def identified(specs: Sequence[Spec], perform: Perform) -> list[Spec]:
    """The specs, with each cell's definition naming its model."""
    subjects = list({id(cell.subject): cell.subject for spec in specs for cell in spec.cells}.values())
    own = [subject for subject in subjects if not isinstance(subject.problem, Benchmark)]
    probes = [probe for i, subject in enumerate(own) for probe in _probes(str(i), subject)]
    records = {(record.cell, record.number): record for record in perform(probes)}
    codes = [_code(subject, records.get((str(i), 0)), records.get((str(i), 1))) for i, subject in enumerate(own)]
    named = {}
    for subject, code in zip(own, codes, strict=True):
        functions = {id(other.problem.function) for other, its in zip(own, codes, strict=True) if its == code}
        named[id(subject)] = code if len(functions) == 1 else f"{code} as {subject.label}"

    def with_code(cell: Cell) -> Cell:
        code = named.get(id(cell.subject), cell.definition["code"])
        return dataclasses.replace(cell, definition={**cell.definition, "code": code})

    return [dataclasses.replace(spec, cells=[*map(with_code, spec.cells)]) for spec in specs]


def _probes(key: str, subject: Subject) -> list[Job]:
    problem = subject.problem
    if problem.version is not None:
        return []
    ends = np.repeat([[0.0], [1.0]], problem.n_var, axis=1)
    designs = spread_over(
        box_of(problem), np.vstack([np.random.default_rng(0).random((_RANDOM_PROBES, problem.n_var)), ends])
    )
    serialised = serialise(problem)
    return [
        Probe(key, n, 0, serialised, {"designs": part}) for n, part in enumerate((designs, designs[:_REPEATED_PROBES]))
    ]


def _code(subject: Subject, first: Record | None, second: Record | None) -> str:
    problem = subject.problem
    if first is None or second is None:
        return f"{problem.name or subject.label}, version {problem.version}"
    values, again = ([f"{value:.9g}" for value in np.frombuffer(each.front, "<f8")] for each in (first, second))
    if first.error is None and values[: len(again)] == again and set(values) != {"nan"}:
        return f"values {digest(values)[:24]}"
    warn(
        f"{subject.label} is noisy, or fails on the designs that test it, so an edit to it would go unnoticed; "
        "give its Problem a version="
    )
    return f"{problem.name or subject.label}, untested"


def under_their_first_rules(specs: Sequence[Spec], store: Store, perform: Perform) -> list[Spec]:
    """The specs, with `classic` algorithms in the cells that were begun with those, unless the spec has both."""
    classic = [dataclasses.replace(spec, cells=[cell.as_classic() for cell in spec.cells]) for spec in specs]
    _adopt_older_runs(classic, store, perform)
    planned, begun = {cell.key for spec in specs for cell in spec.cells}, {key for key, _ in store.finished()}
    note = Once()

    def chosen(cell: Cell) -> Cell:
        older = cell.as_classic()
        if older.key not in begun or older.key in planned or cell.key in begun:
            return cell
        note(f"the stored runs of {cell.algorithm} are classic=True, and so go on; for today's rules, use a new folder")
        return older

    return [dataclasses.replace(spec, cells=[*map(chosen, spec.cells)]) for spec in specs]


def _adopt_older_runs(specs: Sequence[Spec], store: Store, perform: Perform) -> None:
    """Older stores name a model by its source. Their runs are taken over if the start of one can be repeated."""
    older = {key: stored for key, stored in store.definitions().items() if _SOURCE_DIGEST.fullmatch(stored["code"])}
    verdicts: dict[tuple[int, str], bool] = {}
    for cell in (cell for spec in specs for cell in spec.cells) if older else ():
        for key, stored in older.items():
            if key != digest({**cell.definition, "code": stored["code"]})[:24] or store.records(cell.key, 2**62):
                continue
            witness = next((record for record in store.records(key, 2**62) if record.history), None)
            if witness and (pair := (id(cell.subject), stored["code"])) not in verdicts:
                verdicts[pair] = cell.definition["code"].endswith(", untested") or _repeats(cell, witness, perform)
            if witness and verdicts[pair]:
                store.move_runs(key, cell.key)


def _repeats(cell: Cell, witness: Record, perform: Perform) -> bool:
    n_obj = cell.subject.problem.n_obj
    history = unpack(witness.history, 1 + n_obj)
    feasible = history[~np.isnan(history[:, 1])]
    moment = feasible[0, 0] if len(feasible) else history[-1, 0]
    options = {**cell.options, "callback": lambda so_far: bool(so_far.evaluations >= moment)}
    (record,) = perform([Job(cell.key, witness.number, witness.seed, serialise(cell.subject.problem), options)])
    then, now = (np.unique(f, axis=0) for f in (feasible[feasible[:, 0] == moment, 1:], unpack(record.front, n_obj)))
    return record.error is None and then.shape == now.shape and bool(np.allclose(then, now, rtol=1e-9, atol=0))
