"""Sets a station up and examines it, with the services' own drivers."""
