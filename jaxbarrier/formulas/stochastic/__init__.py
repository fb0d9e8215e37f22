"""Barriers and schedules under Heston's model: spectral elements in price, by nodes in variance."""
