"""Early exercise with barriers, curves, dividends or a local volatility, by finite differences."""
