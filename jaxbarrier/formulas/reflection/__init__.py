"""Lookbacks on dates and over windows, as a random walk that is reflected at 0."""
