"""Reading a million rows beside `numpy.loadtxt`, and opening the page of a default run in Chromium."""

import shutil
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from timing import header, race, row

from deap_ahx import optimize
from deap_ahx.tables import columns, read_table

warnings.filterwarnings("ignore", ".*failed or unfinished rows")


def reading(folder):
    """Each form beside `loadtxt` on the plain one."""
    points = np.random.default_rng(0).random((10**6, 2)).tolist()
    forms = {
        "plain numbers": ("f1,f2", lambda i, a, b: f"{a},{b}"),
        "an index and a note": (",f1,f2,note", lambda i, a, b: f"{i},{a},{b},fine"),
        "one row in 1,000 empty": ("f1,f2", lambda i, a, b: f"{a},{b}" if i % 1000 else ","),
        "decimal commas": ("f1;f2", lambda i, a, b: f"{a};{b}".replace(".", ",")),
    }

    def ours(path):
        return len(columns.points(read_table(path), ["f1", "f2"], "objectives"))

    def theirs(_):
        return len(np.loadtxt(folder / "plain numbers", delimiter=",", skiprows=1))

    header("a million rows with", "time beside `loadtxt`", "MB")
    for form, (names, line) in forms.items():
        (path := folder / form).write_text("\n".join([names, *(line(i, *point) for i, point in enumerate(points))]))
        seconds, _ = race(lambda _, path=path: ours(path), theirs, 7)
        tracemalloc.start()
        ours(path)
        row(form, f"{seconds[0] / seconds[1]:.1f}x", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}")
        tracemalloc.stop()


def opening(folder):
    optimize("zdt1", seed=1).to_html(path := folder / "page.html")
    seconds = []
    with sync_playwright() as playwright:
        for _ in range(9):
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))  # with nothing cached
            page, started = browser.new_page(), time.perf_counter()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            seconds.append(time.perf_counter() - started)
            browser.close()
    print(f"the page of 25,000 evaluations opens in {np.median(seconds):.1f} s, at worst {max(seconds):.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        reading(Path(name))
        opening(Path(name))
