"""The analyzer service: computes results and certificates from the archive."""
