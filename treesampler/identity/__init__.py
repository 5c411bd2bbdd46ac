"""What makes two problems one: hashes of data and of a user's code."""
