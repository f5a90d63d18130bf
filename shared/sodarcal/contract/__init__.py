"""What services and operators agree on: topics, messages, commands and configuration."""
