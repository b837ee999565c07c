"""The published problems behind scripts/verify."""
