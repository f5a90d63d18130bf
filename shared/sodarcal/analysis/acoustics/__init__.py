"""The acoustic model put to use: an array's figures, fits to measurements, and siting."""
