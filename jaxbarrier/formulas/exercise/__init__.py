"""Plain American options on a flat market, by the integral equation of the exercise boundary."""
