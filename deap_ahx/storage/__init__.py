"""The checkpoint file: its format, its older forms, and when to write it."""
