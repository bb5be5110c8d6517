"""Which runs of the multiplier loop a solve makes, and what it concludes from them."""
