"""A constrained design with an integer variable: the speed reducer, for least volume and least shaft stress.

The formulas are the two-objective form of Golinski's problem, known in test suites as RWMOP6.
"""

import math

from deap_ahx import Problem, optimize


def reducer(x):
    face, module, teeth, length1, length2, diameter1, diameter2 = x
    volume = (
        0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * face * (diameter1**2 + diameter2**2)
        + 7.477 * (diameter1**3 + diameter2**3)
        + 0.7854 * (length1 * diameter1**2 + length2 * diameter2**2)
    )
    stress1 = math.sqrt((745 * length1 / (module * teeth)) ** 2 + 1.69e7) / (0.1 * diameter1**3)
    stress2 = math.sqrt((745 * length2 / (module * teeth)) ** 2 + 1.575e8) / (0.1 * diameter2**3)
    # Each is demand / allowance, so that violations in different units add up fairly.
    loads = [
        27 / (face * module**2 * teeth),  # bending of the teeth
        397.5 / (face * module**2 * teeth**2),  # contact stress
        1.93 * length1**3 / (module * teeth * diameter1**4),  # deflection of the shafts
        1.93 * length2**3 / (module * teeth * diameter2**4),
        module * teeth / 40,  # space
        face / (12 * module),
        5 * module / face,
        (1.5 * diameter1 + 1.9) / length1,
        (1.1 * diameter2 + 1.9) / length2,
        stress1 / 1300,
        stress2 / 1100,
    ]
    return (volume, stress1), [load - 1 for load in loads]


problem = Problem(
    reducer,
    low=[2.6, 0.7, 17, 7.3, 7.3, 2.9, 5.0],
    up=[3.6, 0.8, 28, 8.3, 8.3, 3.9, 5.5],
    integer=[False, False, True, False, False, False, False],
    n_constr=11,
    name="gearbox",
    variable_names=["face", "module", "teeth", "length1", "length2", "diameter1", "diameter2"],
    objective_names=["volume", "stress"],
)

if __name__ == "__main__":
    result = optimize(problem, max_evaluations=10_000, seed=1)
    print(result)
    x, f = result.best(weights=[2, 1])
    print("\nThe chosen design, with volume counting double:")
    for name, value in zip(problem.variable_names + problem.objective_names, [*x, *f], strict=True):
        print(f"  {name:<10} {value:.5g}")

    figure = result.plot()
    figure.axes[0].annotate("chosen", f, (25, 25), textcoords="offset points", arrowprops={"arrowstyle": "->"})
    figure.savefig("gearbox.png")
    print("picture: gearbox.png")
