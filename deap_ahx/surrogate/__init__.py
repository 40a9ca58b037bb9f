"""Gaussian processes and acquisition functions, on plain arrays."""
