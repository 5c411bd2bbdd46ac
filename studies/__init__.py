"""Simulations whose results stand in the docs: ``python -m studies.paper --help``."""
