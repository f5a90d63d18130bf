"""Air, sound and beam geometry: equations only, with no input or output."""
