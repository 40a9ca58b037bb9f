"""The pickles of `Trials`, `Result` and `Optimizer` hold parts of a checkpoint, and so carry its version."""

from deap_ahx.storage import journal
from deap_ahx.storage.trees import Tree


def require_known_version(state: Tree, kind: str) -> None:
    if state["version"] > journal.VERSION:
        raise ValueError(
            f"this {kind} has format version {state['version']}, from a later deap-ahx; upgrade to open it"
        )
