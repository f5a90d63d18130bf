"""The commands that set up, simulate and run a station."""
