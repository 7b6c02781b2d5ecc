"""A model for each key of a long table: its rows become padded batches, a few sizes at a time."""
