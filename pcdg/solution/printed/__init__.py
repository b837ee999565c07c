"""The summary of a run as text, for the command line and for notebooks."""
