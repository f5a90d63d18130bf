"""The work behind the offline commands: read files, run an analysis, write the output."""
