"""Flat barriers at a fixed expiry, by image sums and Fourier series."""
