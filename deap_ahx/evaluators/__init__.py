"""Designs in, outcomes out: here, in our own processes, on an executor, or on Dask."""
