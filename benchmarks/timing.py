"""Timing two sides in turn, so that both meet the same machine."""

import statistics
import time

import numpy as np

from deap_ahx.study.statistics import LEVEL, rank_sum


def race(ours, peer, rounds):
    """Call each side with seeds 0 .. rounds - 1. Returns each one's median seconds, and its results."""
    ours(rounds)  # compiles, or loads from the cache
    seconds, results = ([], []), ([], [])
    for seed in range(rounds):
        for side, function in enumerate((ours, peer)):
            started = time.perf_counter()
            results[side].append(function(seed))
            seconds[side].append(time.perf_counter() - started)
    return [statistics.median(times) for times in seconds], results


def row(*cells):
    """One row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))


def tally(pairs):
    """Wins/losses/ties by the rank-sum test at 5%, for pairs of our scores and a rival's. More is better."""
    tests = [rank_sum(-np.asarray(ours), -np.asarray(theirs)) for ours, theirs in pairs]
    verdicts = [verdict for p, verdict in tests if p < LEVEL]
    return f"{verdicts.count('better')}/{verdicts.count('worse')}/{len(tests) - len(verdicts)}"
