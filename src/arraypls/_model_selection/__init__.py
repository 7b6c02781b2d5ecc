"""Refitting on resampled rows or responses, as batches for the one loop."""
