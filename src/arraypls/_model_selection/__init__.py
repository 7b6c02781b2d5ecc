"""Cross-validation, the choice of components and variables, and tests by resampling."""
