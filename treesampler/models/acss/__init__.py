"""Approximate co-sufficient sampling (Barber and Janson): tests of a parametric model."""
