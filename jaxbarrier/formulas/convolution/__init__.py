"""Barriers on a schedule, by backward convolution on panels."""
