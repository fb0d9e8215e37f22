"""Rows with terms by date: autocallables, and barriers with a frequency or a list of levels."""
