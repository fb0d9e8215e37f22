"""A Brownian motion stopped at an exponential time."""
