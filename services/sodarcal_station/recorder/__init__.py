"""The recorder: the only writer of the archive, which it forwards to InfluxDB."""
