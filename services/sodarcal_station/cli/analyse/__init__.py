"""The commands that analyse files."""
