"""What every service runs on: its base class, host, process runner, MQTT link and clock."""
