"""Likelihoods that kinds of model share. Each gives its density, its residuals and draws."""
