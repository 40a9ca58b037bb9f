"""Reading a million rows beside `numpy.loadtxt`, and opening the page of a default run in Chromium."""

import shutil
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from timing import race

from deap_ahx import optimize
from deap_ahx.tables import read_table


def reading(folder):
    np.savetxt(path := folder / "front.txt", np.random.default_rng(0).random((10**6, 2)))
    (ours, theirs), _ = race(lambda _: len(read_table(path)), lambda _: len(np.loadtxt(path)), 3)
    tracemalloc.start()
    read_table(path)
    print(f"a million rows: {ours / theirs:.2f}x loadtxt, in {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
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
