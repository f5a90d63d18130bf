"""The transponder's engine: it detects a SODAR's pulses, and plays echoes of a known wind.

`spectrogram` buffers the input, `pulse_detection` and `carrier` measure tone bursts in it,
`cycle_detection` finds the SODAR's `cycle`, `pulse_tracker` follows it, `synthesis` makes the
echoes, and `judgement` says whether they can be trusted.
"""

from sodarcal.echo.engine import EchoEngine, EngineCounts
from sodarcal.echo.judgement import Judgement
from sodarcal.echo.limits import check

__all__ = ["EchoEngine", "EngineCounts", "Judgement", "check"]
