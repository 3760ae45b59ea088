"""Regions that are stated by their factors, and need never be listed."""
