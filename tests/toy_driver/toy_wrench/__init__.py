"""A driver for a wrench that does not exist. Copy this package to begin your own."""
