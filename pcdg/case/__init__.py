"""The case: what to solve, how, and what to write."""
