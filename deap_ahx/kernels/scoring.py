"""From a model's values to what selection sees: minimised objectives and one violation."""

from deap_ahx.common.arrays import Floats
from deap_ahx.kernels.dominance import mark_failures
from deap_ahx.kernels.jit import lean_kernel


@lean_kernel
def score(values: Floats, signs: Floats, weights: Floats, f: Floats, violation: Floats) -> None:
    for row in range(len(f)):
        for k in range(len(signs)):
            f[row, k] = signs[k] * values[row, k]
        violation[row] = 0.0
        for k in range(len(signs), values.shape[1]):
            if not values[row, k] <= 0.0:  # lets a NaN through
                violation[row] += weights[k - len(signs)] * values[row, k]
    mark_failures(f, violation)
