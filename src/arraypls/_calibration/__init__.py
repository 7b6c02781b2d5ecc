"""A calibration: a chosen model with limits from held-out samples, its summary and its file."""
