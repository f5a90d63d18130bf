"""The recorder service: writes the archive, and forwards it to InfluxDB."""
