"""Studies: a spec names the runs, the runner fills a store, and reports read only the store."""
