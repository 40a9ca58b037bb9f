"""The array driver: the same schemes and kernels as the DEAP loops, with designs as rows of a matrix."""
