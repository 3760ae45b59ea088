"""Tables as people save them: CSV, TSV and xlsx in, and the same out."""

from eopt.tables.read import read_table
from eopt.tables.write import write_table

__all__ = ["read_table", "write_table"]
