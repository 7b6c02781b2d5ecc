"""Nested cross-validation: the error of choosing a model and then fitting it."""
