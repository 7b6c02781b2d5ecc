"""A model for each key of a table, each window of a series, or each new sample."""
