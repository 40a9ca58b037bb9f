"""Operators for a DEAP toolbox, as in `deap.tools`."""
