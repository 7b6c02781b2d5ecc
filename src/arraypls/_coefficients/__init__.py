"""Coefficients without the rest of a model, for batches whose models would not fit in memory."""
