"""Noting all that one call of `evaluate` did, so that it can be done again without the call.

The last cell of a row is a JSON object. `objectives` gives the weight of each, by name. If the call can be replayed,
`key` is its digest and `result` what it returned. The others appear only if `evaluate` changed them: `genes`,
`attributes` and `fitness`, which are new values by name, and `deleted`.
"""

import array
import contextlib
import json
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from deap_ahx.common.exact_json import decoded, encoded
from deap_ahx.tools.individuals import Individual
from deap_ahx.tools.problem_toolbox import Outputs
from deap_ahx.tools.recording.calls import Call, Inputs, Unrepeatable, attributes_of, inputs_of

_LONGEST = 1_000_000  # characters; more would swamp the file of trials


class Written(NamedTuple):
    """What `evaluate` assigned, of the two attributes that a child inherits from its parent."""

    attributes: dict[str, Any]  # `violation`
    fitness: dict[str, Any]  # `wvalues`


@contextlib.contextmanager
def watching(individual: Individual) -> Iterator[Written]:
    """What it yields is filled in at the end. Identity tells a new value from an inherited one that equals it."""
    attributes = getattr(individual, "__dict__", {})
    inherited = attributes.get("violation")
    stand_in = inherited
    if isinstance(inherited, numbers.Real):
        stand_in = attributes["violation"] = float(inherited) + 0.0  # an object that nothing else holds
    old_wvalues = _wvalues(individual)
    written = Written({}, {})
    try:
        yield written
    finally:
        if attributes.get("violation", stand_in) is not stand_in:
            written.attributes["violation"] = attributes["violation"]
        elif "violation" in attributes:
            attributes["violation"] = inherited
        if _wvalues(individual) is not old_wvalues:
            written.fitness["wvalues"] = _wvalues(individual)


class Replay(NamedTuple):
    key: str
    result: Any
    genes: Any  # None if they stay as they are
    attributes: dict[str, Any]
    fitness: dict[str, Any]
    deleted: list[str]

    @classmethod
    def of_call(cls, call: Call, before: Inputs, key: str, written: Written, result: Any) -> "Replay":
        """From the call as `evaluate` has left it."""
        individual = call.individual
        after = inputs_of(call)
        if after.other_arguments != before.other_arguments:
            raise Unrepeatable("evaluate changes its further arguments")
        if before.fitness_attributes.keys() - after.fitness_attributes.keys():
            raise Unrepeatable("evaluate deletes an attribute of the fitness")
        attributes = _changed(attributes_of(individual), before.attributes, after.attributes)
        fitness = attributes_of(getattr(individual, "fitness", None))
        fitness = _changed(fitness, before.fitness_attributes, after.fitness_attributes)
        return cls(
            key=key,
            result=result,
            genes=None if after.genes == before.genes else _genes_of(individual),
            attributes=attributes | written.attributes,
            fitness=fitness | written.fitness,
            deleted=sorted(before.attributes.keys() - after.attributes.keys()),
        )

    @classmethod
    def from_json(cls, text: str) -> "Replay":
        """Each call makes new objects, so that individuals share none."""
        stored = json.loads(text)
        result = decoded(stored["result"])
        if "outputs" in stored:
            result = Outputs(result)
            result.outputs = np.array(stored["outputs"], np.float64)
        return cls(
            key=str(stored["key"]),
            result=result,
            genes=decoded(stored.get("genes")),
            attributes={name: decoded(value) for name, value in stored.get("attributes", {}).items()},
            fitness={name: decoded(value) for name, value in stored.get("fitness", {}).items()},
            deleted=list(stored.get("deleted", [])),
        )

    def to_json(self, weights: dict[str, float]) -> str:
        stored: dict[str, Any] = {"key": self.key}
        if isinstance(self.result, Outputs):
            stored["result"] = encoded(tuple(self.result))
            stored["outputs"] = self.result.outputs.tolist()
        else:
            stored["result"] = _stored(self.result, "what evaluate returns")
        if self.genes is not None:
            stored["genes"] = _stored(self.genes, "the genome that evaluate changes")
        for part, changes in ("attributes", self.attributes), ("fitness", self.fitness):
            if changes:
                stored[part] = {name: _stored(value, f"the attribute {name}") for name, value in changes.items()}
        if self.deleted:
            stored["deleted"] = self.deleted
        text = last_cell(weights, **stored)
        if len(text) > _LONGEST:
            raise Unrepeatable(f"what evaluate returns and changes takes over {_LONGEST:,} characters")
        return text

    @property
    def changes_individual(self) -> bool:
        return self.genes is not None or bool(self.attributes or self.fitness or self.deleted)

    def apply_to(self, individual: Individual) -> None:
        if self.genes is not None:
            _put_genes(individual, self.genes)
        for name in self.deleted:
            del individual.__dict__[name]
        if self.attributes:
            individual.__dict__.update(self.attributes)
        if self.fitness:
            individual.fitness.__dict__.update(self.fitness)


def last_cell(weights: dict[str, float], **replay: Any) -> str:
    return json.dumps({"objectives": weights, **replay}, separators=(",", ":"))


def _wvalues(individual: Individual) -> Any:
    return getattr(getattr(individual, "fitness", None), "wvalues", None)


def _changed(values: dict[str, Any], before: dict[str, str], after: dict[str, str]) -> dict[str, Any]:
    return {name: values[name] for name, digest in after.items() if digest != before.get(name)}


def _stored(value: Any, what: str) -> Any:
    try:
        return encoded(value)
    except TypeError as error:
        fix = "only numbers, text and plain collections are stored, so convert it, as float() does"
        raise Unrepeatable(f"{what} holds a value of type {error}; {fix}") from None


def _genes_of(individual: Individual) -> Any:
    if isinstance(individual, np.ndarray):
        return np.array(individual)
    if isinstance(individual, array.array):
        return array.array(individual.typecode, individual)
    for container in list, set, dict:
        if isinstance(individual, container):
            return container(individual)
    raise Unrepeatable(f"evaluate changes the genes of a {type(individual).__name__}")


def _put_genes(individual: Individual, genes: Any) -> None:
    if isinstance(individual, set):  # item by item, as a repair goes, since a set's history decides its order
        for item in set(individual) - genes:
            individual.discard(item)
        for item in genes:
            individual.add(item)
    elif isinstance(individual, dict):
        individual.clear()
        individual.update(genes)
    else:
        individual[:] = genes
