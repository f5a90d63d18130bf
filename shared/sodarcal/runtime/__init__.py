"""What every service runs on: the host, the MQTT link, the outbox and the archive."""
