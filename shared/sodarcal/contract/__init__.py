"""The station's interface: topics, messages, commands and configuration."""
