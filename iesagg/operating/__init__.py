"""Forecasts, and the policies that run a cluster on them."""
