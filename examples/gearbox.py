"""A constrained design with an integer variable: the speed reducer, for least volume and least shaft stress.

The formulas are the two-objective form of Golinski's problem, known in test suites as RWMOP6.
"""

import math

from deap_ahx import Integer, Problem, Real, optimize


def reducer(face, module, teeth, length1, length2, diameter1, diameter2):
    volume = (
        0.7854 * face * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * face * (diameter1**2 + diameter2**2)
        + 7.477 * (diameter1**3 + diameter2**3)
        + 0.7854 * (length1 * diameter1**2 + length2 * diameter2**2)
    )
    return {
        "volume": volume,
        "stress": math.sqrt((745 * length1 / (module * teeth)) ** 2 + 1.69e7) / (0.1 * diameter1**3),
        "stress2": math.sqrt((745 * length2 / (module * teeth)) ** 2 + 1.575e8) / (0.1 * diameter2**3),
        "bending": 27 / (face * module**2 * teeth),  # of the teeth, as a share of what is allowed
        "contact": 397.5 / (face * module**2 * teeth**2),
        "sag1": 1.93 * length1**3 / (module * teeth * diameter1**4),
        "sag2": 1.93 * length2**3 / (module * teeth * diameter2**4),
        "pinion": module * teeth,
        "aspect": face / module,
        "room1": length1 - 1.5 * diameter1,
        "room2": length2 - 1.1 * diameter2,
    }


problem = Problem.named(
    reducer,
    {
        "face": Real(2.6, 3.6),
        "module": Real(0.7, 0.8),
        "teeth": Integer(17, 28),
        "length1": Real(7.3, 8.3),
        "length2": Real(7.3, 8.3),
        "diameter1": Real(2.9, 3.9),
        "diameter2": Real(5.0, 5.5),
    },
    minimize=["volume", "stress"],
    limits={
        "stress": (None, 1300),
        "stress2": (None, 1100),
        "pinion": (None, 40),
        "aspect": (5, 12),
        **dict.fromkeys(["bending", "contact", "sag1", "sag2"], (None, 1)),
        **dict.fromkeys(["room1", "room2"], (1.9, None)),
    },
    name="gearbox",
)

if __name__ == "__main__":
    result = optimize(problem, max_evaluations=10_000, seed=1)
    print(result)
    x, f = result.best(weights=[2, 1])
    print("\nThe chosen design, with volume counting double:")
    for name, value in problem.decode(x).items():
        print(f"  {name:<10} {value:.5g}")

    figure = result.plot()
    figure.axes[0].annotate("chosen", f, (25, 25), textcoords="offset points", arrowprops={"arrowstyle": "->"})
    figure.savefig("gearbox.png")
    print("picture: gearbox.png")
