"""What all else stands on: arrays, text, the environment and progress."""
