"""The built-in statistics of a plan."""
