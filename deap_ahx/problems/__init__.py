"""The problem to optimise: its variables, its outputs, and which designs are valid."""

import sys

from deap_ahx.moved import MovedModules

sys.meta_path.append(MovedModules())
