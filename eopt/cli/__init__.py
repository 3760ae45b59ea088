"""The `eopt` command. docs/command.md is the reference."""

from eopt.cli.entry import main

__all__ = ["main"]
