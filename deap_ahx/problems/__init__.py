"""The problem to optimise, and the ZDT, WFG, DTLZ and UF suites."""
