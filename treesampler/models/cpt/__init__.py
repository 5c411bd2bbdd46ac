"""Conditional independence: the conditional permutation and randomisation tests."""
