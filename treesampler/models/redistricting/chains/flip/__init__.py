"""The flip chain."""
