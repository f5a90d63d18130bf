"""The sodar service: follows the files that the SODAR writes, and publishes each period once."""
