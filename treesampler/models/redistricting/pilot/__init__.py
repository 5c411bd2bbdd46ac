"""The pilot, which tunes a test on a random plan. It sees no more of X0 than the null holds."""
