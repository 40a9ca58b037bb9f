"""What a run is when nothing else is said: the same in `optimize`, the command line and a study."""


class Unchosen:
    """Marks a default that `auto` may replace. The same value from the user stands."""


class _Name(Unchosen, str):
    pass


class _Count(Unchosen, int):
    pass


ALGORITHM = "nsga2"
CROSSOVER: str = _Name("ahx")
MAX_EVALUATIONS: int = _Count(25_000)
POP_SIZE: int = _Count(100)
LOG_MEGABYTES = 256
