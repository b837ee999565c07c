"""Measurements of speed, memory and scaling. Run them with scripts/benchmark."""
