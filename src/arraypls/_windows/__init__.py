"""A model for each window of a series, and predictions that look only backwards."""
