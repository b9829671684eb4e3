"""`priced`: blocks and powers that minimise the expected cost of failing, plus a price on power."""
