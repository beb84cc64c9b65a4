"""From data to an objective: the statistical catch-at-age and catch-at-length model."""
