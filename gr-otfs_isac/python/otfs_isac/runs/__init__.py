"""Whole runs: the flowgraph that the commands share, and `simulate` and `replay` for Python."""
