"""A look at a map and a plan before any sampling: what is in the way, and how to mend it."""
