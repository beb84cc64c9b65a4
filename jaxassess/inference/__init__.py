"""Estimation for any JAX objective. Nothing here knows about fish."""
