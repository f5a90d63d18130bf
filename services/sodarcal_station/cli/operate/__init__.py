"""The commands that operate a running station over MQTT."""
