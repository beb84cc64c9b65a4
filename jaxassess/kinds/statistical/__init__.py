"""Model files of the statistical kind: their schema, their tables, and the way into and out of the model."""
