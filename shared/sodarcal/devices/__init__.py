"""Access to GPIO pins, serial ports and sound cards, for the services' drivers."""
