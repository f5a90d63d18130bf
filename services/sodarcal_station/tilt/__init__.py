"""The tilt service: moves the platform with its own safety checks, and records its angle."""
