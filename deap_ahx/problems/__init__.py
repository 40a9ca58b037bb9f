"""The problem to optimise: its variables, its outputs, and which designs are valid."""
