"""The mathematics: kernels, marked trees, methods, tallies and results."""
