"""A virtual trailer that stands at the wire: the production services run on it unchanged."""
