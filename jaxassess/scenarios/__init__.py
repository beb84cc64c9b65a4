"""Populations with seasons and regions, and the scenarios that are run on them."""
