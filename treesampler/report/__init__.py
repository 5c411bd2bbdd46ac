"""A result as text, plots and HTML."""
