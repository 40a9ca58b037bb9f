"""The searches, which propose designs and learn from evaluated ones."""
