"""Fronts of points in objective space, in NumPy, so that nothing here has to be compiled."""
