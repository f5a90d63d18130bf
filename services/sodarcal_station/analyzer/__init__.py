"""The analyzer: estimates from the archive, by the function that `sodarcal calibrate` calls."""
