"""Users' files to checked arrays and graphs."""
