"""Fits of Heston's model, steered from the host."""
