"""What a run found: the result, choosing among its designs, plots and the page."""
