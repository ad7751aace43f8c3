"""Two measures of a drought together: a law for each, and a copula that joins them."""
