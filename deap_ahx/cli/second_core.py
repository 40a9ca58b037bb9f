"""Work that `deap-ahx run` hands to a second process, since starting up takes longer than a short run."""

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click


@contextlib.contextmanager
def _process(function: str, *arguments: str) -> Iterator["subprocess.Popen[bytes]"]:
    home = str(Path(__file__).parents[2])
    code = (
        f"import gc, sys; gc.disable(); sys.path.append({home!r}); import {__name__} as m; m.{function}(*sys.argv[1:])"
    )
    process = subprocess.Popen(
        [sys.executable, "-P", "-c", code, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # idle threads would spin on the main core
        start_new_session=True,  # Ctrl-C is not meant for it
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def painter() -> Iterator[Any]:
    """Loads matplotlib meanwhile, and gives a `plot_front` that draws during a `with` block."""
    with _process("_paint") as process:

        @contextlib.contextmanager
        def paint(*arguments: Any, **options: Any) -> Iterator[None]:
            assert process.stdin and process.stdout
            with contextlib.suppress(OSError):
                pickle.dump((arguments, options), process.stdin)
                process.stdin.close()
            yield
            if process.stdout.readline().strip() != b"saved":  # try here, where an error can be shown
                from deap_ahx.plots import plot_front

                plot_front(*arguments, **options)

        yield paint


def _paint() -> None:
    import io

    from matplotlib import artist

    from deap_ahx.plots import plot_front

    # matplotlib spends a third of its import on writing docstrings, which nobody reads here.
    for owner, name in ((artist, "kwdoc"), (artist.Artist, "_update_set_signature_and_docstring")):
        setattr(owner, name, lambda *_: "")
    plot_front([[0, 0]]).savefig(io.BytesIO())  # loads the fonts
    arguments, options = pickle.load(sys.stdin.buffer)
    plot_front(*arguments, **options)
    print("saved", flush=True)


@contextlib.contextmanager
def compiler(algorithm: str, crossover: str) -> Iterator[None]:
    """If a kernel has to be compiled, say so, and have a run's kernels compiled from the other end too."""
    from numba.core import event

    from deap_ahx.kernels.jit import has_cache, is_kernel

    with contextlib.ExitStack() as stack:

        class Listener(event.Listener):
            told = False

            def on_start(self, compilation: Any) -> None:
                function = compilation.data["dispatcher"]
                if self.told or not is_kernel(function):
                    return
                self.told = True
                if has_cache(function):
                    click.echo("compiling for this machine; later runs start at once", err=True)
                    stack.enter_context(_process("_compile", algorithm, crossover))
                else:
                    click.echo("compiling; to do so only once, set NUMBA_CACHE_DIR to a writable folder", err=True)

            def on_end(self, compilation: Any) -> None:
                pass

        with event.install_listener("numba:compile", Listener()):
            yield


def _compile(algorithm: str, crossover: str) -> None:
    from deap_ahx.engine import loop
    from deap_ahx.engine.optimizer import Optimizer

    run = Optimizer("zdt1", algorithm=algorithm, crossover=crossover)
    for kernel, types in reversed(loop.parts(run._run, run._state, run._pool, run._scheme, run._cross, None)[1:]):
        kernel.compile(types)
