"""Points in objective space: fronts, crowding and quality indicators. Nothing here has to be compiled."""
