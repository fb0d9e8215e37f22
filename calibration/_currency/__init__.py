"""Quotes by delta, as the currency market gives them."""
