"""A regression for each step ahead and each phase of the cycle."""
