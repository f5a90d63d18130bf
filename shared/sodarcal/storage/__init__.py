"""What a station keeps on disk: the archive, and each service's outbox and saved state."""
