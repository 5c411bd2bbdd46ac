"""What earlier releases hashed and pickled, so that their stores still match and resume."""
