"""The time spent in a corridor, by Laplace inversion."""
