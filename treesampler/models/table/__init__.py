"""Tables of counts, given the sufficient statistics of a model."""
