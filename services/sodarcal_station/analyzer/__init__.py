"""The analyzer: results and certificates, from the archive alone."""
