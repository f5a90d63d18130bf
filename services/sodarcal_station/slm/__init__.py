"""The slm service: ambient noise by period, and in a beam scan the level of each pulse."""
