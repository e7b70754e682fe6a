"""Tables in and out: the files that users have, and the ones that they want."""

from plom_dist.tables.read import as_table, read_table
from plom_dist.tables.selection import column_positions, select_table
from plom_dist.tables.write import TABLE_SUFFIXES, check_table_output, write_table

__all__ = [
    "TABLE_SUFFIXES",
    "as_table",
    "check_table_output",
    "column_positions",
    "read_table",
    "select_table",
    "write_table",
]
