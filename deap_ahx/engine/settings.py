"""The options that shape a search, and so may not change when it resumes."""

import secrets
from dataclasses import dataclass
from typing import Any

from deap_ahx import checks
from deap_ahx.problems.problem import Problem
from deap_ahx.schemes import registry
from deap_ahx.schemes.moead import is_revised
from deap_ahx.schemes.pool import Scheme
from deap_ahx.schemes.registry import Algorithm, Crossover

_MOST_GENES = 10**8  # population x variables; the run holds a few matrices of that size


@dataclass(frozen=True)
class Settings:
    algorithm: Algorithm
    crossover: Crossover
    pop_size: int
    seed: int
    normalize: bool
    batch_size: int
    unique: bool
    revised: bool  # whether the run differs from one with a `classic` algorithm

    @classmethod
    def checked(
        cls,
        problem: Problem,
        algorithm: str | Algorithm,
        crossover: str | Crossover,
        pop_size: int,
        seed: int | None,
        normalize: bool,
        batch_size: int | None,
        unique: bool,
    ) -> "Settings":
        algorithm, crossover = registry.as_algorithm(algorithm), registry.as_crossover(crossover)
        scheme = registry.scheme_for(algorithm, crossover)
        pop_size = checks.whole("pop_size", pop_size, scheme.least_size, checks.MAX_POPULATION)
        checks.whole("pop_size times n_var", pop_size * problem.n_var, 1, _MOST_GENES)
        return cls(
            algorithm,
            crossover,
            pop_size,
            secrets.randbelow(2**32) if seed is None else checks.whole("seed", seed, 0),
            checks.flag("normalize", normalize),
            scheme.checked_batch_size(batch_size, pop_size),
            checks.flag("unique", unique),
            (problem.n_constr > 0 and not algorithm.classic)
            or (
                algorithm.name == "moead"
                and is_revised(problem.n_obj, algorithm.settings["weights"], algorithm.classic)
            ),
        )

    @property
    def scheme(self) -> Scheme:
        return registry.scheme_for(self.algorithm, self.crossover)

    @property
    def label(self) -> str:
        return f"{self.algorithm.name} with {self.crossover.name}"

    def written(self) -> dict[str, Any]:
        """As checkpoints and study stores hold them."""
        return {
            "algorithm": self.algorithm.name,
            "algorithm settings": self.algorithm.settings,
            "crossover": self.crossover.name,
            "crossover settings": self.crossover.settings,
            **{key: getattr(self, key) for key in ("pop_size", "seed", "normalize", "batch_size", "unique")},
            **({"revised": True} if self.revised else {}),
        }


def options_from(written: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Optimizer` that give these written settings."""
    options = dict(written)
    options["algorithm"] = Algorithm(
        options["algorithm"], classic=not options.pop("revised", False), **options.pop("algorithm settings")
    )
    options["crossover"] = Crossover(options["crossover"], **options.pop("crossover settings"))
    return options
