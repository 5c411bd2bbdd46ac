"""The units and their adjacency, read and laid out for the compiled chains."""
