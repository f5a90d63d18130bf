"""Writes `Profiles` in the formats that other programs read."""
