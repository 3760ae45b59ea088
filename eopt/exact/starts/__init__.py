"""Designs of whole runs for the search to start from."""
