"""Simulates the trailer's hardware at its ports and pins, so the real services run unchanged."""
