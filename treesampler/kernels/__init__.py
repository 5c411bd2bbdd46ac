"""Ways to build a kernel."""
