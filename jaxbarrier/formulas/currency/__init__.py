"""The currency market's formulas."""
