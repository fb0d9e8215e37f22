"""Chains of plain calls and puts: their layouts, their forwards, and which quotes to fit."""
