"""Slow, literal versions of the compiled rules."""

import math

import moocore
import numpy as np


def dominates(a, b):
    return all(x <= y for x, y in zip(a, b, strict=True)) and tuple(a) != tuple(b)


def fronts(points, violations=None):
    violations = [0] * len(points) if violations is None else violations

    def beats(i, j):
        return violations[i] < violations[j] or (violations[i] == violations[j] and dominates(points[i], points[j]))

    left, result = set(range(len(points))), []
    while left:
        result.append(sorted(j for j in left if not any(beats(i, j) for i in left)))
        left -= set(result[-1])
    return result


def distances(points, i, among):
    return sorted(math.dist(points[i], points[j]) for j in among if j != i)


def spea2_fitness(points):
    everyone = range(len(points))
    strength = [sum(dominates(a, b) for b in points) for a in points]
    raw = [sum(strength[j] for j in everyone if dominates(points[j], points[i])) for i in everyone]
    return [raw[i] + 1 / (distances(points, i, everyone)[0] + 2) for i in everyone]


def spea2(points, k):
    fitness = spea2_fitness(points)
    archive = [i for i in range(len(points)) if fitness[i] < 1]
    if len(archive) <= k:
        return sorted(sorted(range(len(points)), key=fitness.__getitem__)[:k])
    while len(archive) > k:
        archive.remove(min(archive, key=lambda i: distances(points, i, archive)))
    return archive


def contributions(points, reference):
    whole = moocore.hypervolume(points, reference)
    return np.array([whole - moocore.hypervolume(np.delete(points, i, 0), reference) for i in range(len(points))])


def hypervolume_selection(points, k, offset):
    kept = list(range(len(points)))
    while len(kept) > k:
        last = [kept[i] for i in fronts(points[kept])[-1]]
        least = contributions(points[last], points[kept].max(axis=0) + offset).argmin() if len(last) > 1 else 0
        kept.remove(last[least])
    return kept


def sphere(rng, count, n_obj):
    """Random, mutually non-dominated points."""
    points = np.abs(rng.standard_normal((count, n_obj)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
