"""What a run is when nothing else is said: the same in `optimize`, the command line and a study."""

ALGORITHM = "nsga2"
CROSSOVER = "ahx"
MAX_EVALUATIONS = 25_000
POP_SIZE = 100
LOG_MEGABYTES = 256
