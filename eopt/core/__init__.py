"""The one problem that every other reduces to, and the judge of its answers."""
