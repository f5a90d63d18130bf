"""The transponder's engine: it detects a SODAR's pulses, and plays echoes of a known wind.

`spectrogram` buffers the input, `pulse_detection` measures tone bursts in it, `cycle_detection`
finds the SODAR's cycle, `pulse_tracker` follows that cycle, and `synthesis` makes the echoes.
"""

from sodarcal.echo.engine import EchoEngine, EngineCounts
from sodarcal.echo.limits import check

__all__ = ["EchoEngine", "EngineCounts", "check"]
