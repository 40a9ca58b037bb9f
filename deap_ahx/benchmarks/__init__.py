"""The ZDT, WFG, DTLZ and UF suites, and their Pareto fronts."""
