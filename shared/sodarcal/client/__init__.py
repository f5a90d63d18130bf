"""The client that commands and watches a station over MQTT."""
