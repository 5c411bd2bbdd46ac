"""Binary matrices with fixed row and column sums: the Rasch model, and null models in ecology."""
