"""Transmission expansion planning: which circuits to add to a power grid, and when."""
