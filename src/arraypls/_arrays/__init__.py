"""Array helpers: everything that is about arrays and nothing that is about PLS."""
