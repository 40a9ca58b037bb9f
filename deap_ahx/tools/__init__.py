"""Operators for a DEAP toolbox, as in `deap.tools`. They are the same objects as in `deap_ahx`."""

from typing import Any

import deap_ahx


def __getattr__(name: str) -> Any:
    if name in deap_ahx.__all__:
        return getattr(deap_ahx, name)
    raise AttributeError(f"deap_ahx.tools has no {name!r}; for DEAP's own operators, write `from deap import tools`")
