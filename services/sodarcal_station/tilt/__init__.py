"""The tilt service: moves the platform under its own checks, and records where it stood."""
