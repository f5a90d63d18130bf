"""From measurements to results, with no input or output."""
