"""Routes: the ways of giving the loop its products, and the choice among them."""
