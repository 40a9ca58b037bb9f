"""The table of trials, and what derives from it: the log, the archive and the history."""
