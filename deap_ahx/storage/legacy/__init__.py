"""Checkpoints of earlier format versions, each migrated to the next."""
