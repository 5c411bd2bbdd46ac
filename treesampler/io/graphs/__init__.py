"""Graphs, from JSON and GraphML."""
