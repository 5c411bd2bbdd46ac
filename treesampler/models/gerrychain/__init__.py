"""GerryChain's partitions, on our chains or on their own proposals."""
