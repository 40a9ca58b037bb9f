"""One file an algorithm: who mates and who survives. A scheme never sees genes or individuals."""
