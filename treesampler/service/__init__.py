"""Named jobs on a cluster, and the stores that make them durable."""
