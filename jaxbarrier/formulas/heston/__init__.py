"""Heston's model."""
