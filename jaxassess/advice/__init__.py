"""The files and results of the steps from a fit to catch advice."""
