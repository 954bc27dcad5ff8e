"""Write signals and tables in formats that other programs read."""

from sleeplake.export.signal import write_signal
from sleeplake.export.table import table_csv, write_table

__all__ = ["table_csv", "write_signal", "write_table"]
