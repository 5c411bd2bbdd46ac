"""Districting plans, against all the plans that meet the same rules."""
