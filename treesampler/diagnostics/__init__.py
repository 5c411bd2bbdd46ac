"""Checks of a kernel, pilot runs, and level and power studies."""
