"""Evaluating straight into the arrays of the compiled loop, with no object for each trial."""
