"""Neurons, units, errors and column tables: what every other layer shares."""
