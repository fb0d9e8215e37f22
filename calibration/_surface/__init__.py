"""Fits a local volatility to quotes, as one penalised least-squares problem."""
