"""The checks of `sodarcal doctor`, which use the services' drivers, and `init`'s settings file."""
