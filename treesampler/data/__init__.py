"""Helpers that readers and models share: labelled arrays, and files written whole."""
