"""What makes a plan valid, and what weighs against it: one file for each rule."""
