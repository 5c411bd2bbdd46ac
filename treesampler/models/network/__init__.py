"""A graph against all simple graphs with its degrees."""
