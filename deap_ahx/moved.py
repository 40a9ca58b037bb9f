"""Modules that have moved. Pickles of earlier releases name them, as a toolbox does that holds a benchmark."""

import functools
import importlib
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    f"deap_ahx.problems.{name}": f"deap_ahx.benchmarks.{name}"
    for name in ("benchmark", "catalogue", "dtlz", "fronts", "uf", "wfg", "zdt")
}


class MovedModules(MetaPathFinder, Loader):
    """Imports an old name as a module that looks each attribute up in the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = functools.partial(getattr, importlib.import_module(MOVED[module.__name__]))
