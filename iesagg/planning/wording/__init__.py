"""Modules that only put the findings of a plan into words."""
