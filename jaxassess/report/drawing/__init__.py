"""Figures as plain data, and the two ways in which they are drawn. Nothing here knows of fish."""
