"""The old name of `logs`, until its importers have changed."""

from sodarcal.formats.logs import read_scan, write_scan

__all__ = ["read_scan", "write_scan"]
