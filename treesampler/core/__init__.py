"""The mathematics: kernels, marked trees, methods and tallies."""
