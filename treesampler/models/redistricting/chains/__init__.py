"""The Markov chains on plans: one file or folder for each."""
