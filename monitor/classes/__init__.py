"""Flow classes: their rules, and the look-up tables made from them."""
