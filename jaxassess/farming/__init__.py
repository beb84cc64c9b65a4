"""Unaccounted catch, from the growth of fish in a farm. Units are kg, cm and years."""
