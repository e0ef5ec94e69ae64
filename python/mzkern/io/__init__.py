"""Readers and writers. A reader tells the format from the content, not from the name."""

from mzkern.io._csv import write_table

__all__ = [
    "write_table",
]
