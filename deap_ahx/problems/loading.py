"""Finding the problem that a command line or a study names."""

import importlib.util
import sys
import traceback
from pathlib import Path
from typing import Any

from deap_ahx.problems.catalogue import get_problem
from deap_ahx.problems.problem import Problem


def load_problem(name: str, folder: Path = Path(), **sizes: Any) -> Problem:
    """A benchmark, or with `model.py:problem` a `Problem` or a pymoo problem in a file under `folder`."""
    file, _, attribute = (name, "", "problem") if name.endswith(".py") else name.rpartition(":")
    if not file:
        return get_problem(name, **sizes)
    if any(size is not None for size in sizes.values()):
        raise ValueError(f"only benchmarks can be resized; set the size of {name} in its file")
    module = _run_file(folder / file)
    problem = getattr(module, attribute, None)
    if hasattr(problem, "n_ieq_constr"):
        problem = Problem.from_pymoo(problem)
    if not isinstance(problem, Problem):
        found = [key for key, value in vars(module).items() if isinstance(value, Problem)]
        fix = f"it has {', '.join(found)}" if found else f"add {attribute} = Problem(function, low, up)"
        raise ValueError(f"{file} has no Problem called {attribute!r}; {fix}")
    problem.name = problem.name or (Path(file).stem if attribute == "problem" else attribute)
    return problem


def _run_file(path: Path) -> Any:
    import cloudpickle

    spec = importlib.util.spec_from_file_location(f"_deap_ahx_model_{path.stem}", path)
    if not (path.is_file() and spec and spec.loader):
        raise ValueError(f"there is no Python file {path}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if (home := str(path.resolve().parent)) not in sys.path:
        sys.path.append(home)  # for the files beside it
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise ValueError(f"could not load {path}: {one_line(error)}") from error
    cloudpickle.register_pickle_by_value(module)  # workers cannot import it by that name
    return module


def one_line(error: BaseException) -> str:
    """An error from the user's code, with the last place in that code which it passed."""
    libraries = (str(Path(__file__).parents[1]), sys.prefix, sys.base_prefix, "<")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(libraries)]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}{place}"
