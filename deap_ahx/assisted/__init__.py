"""The model-assisted search: a cheap model of the record screens AHX's children."""
