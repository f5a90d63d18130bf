"""The sound level meter service: ambient noise by period, and pulse levels in a beam scan."""
