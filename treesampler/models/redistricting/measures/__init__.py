"""The measures of a plan. Their functions are plain Python, which `rules/values.py` compiles, so
that the command line can list them without loading Numba."""
