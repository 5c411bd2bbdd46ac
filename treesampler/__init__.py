"""Exact Markov chain Monte Carlo significance tests."""
