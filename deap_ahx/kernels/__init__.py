"""Compiled functions on arrays. Every objective is minimised here, and no input is checked."""
