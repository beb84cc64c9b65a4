"""Model files of the kinds that work back along cohorts: XSA and the tuned VPA."""
