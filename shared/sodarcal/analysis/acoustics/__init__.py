"""Uses of the acoustic model: an array's performance, fits to measurements, and siting."""
