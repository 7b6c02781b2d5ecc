"""PLS correlation: the SVD of two tables' cross-products, with its tests. It needs no loop."""
