"""The transponder's engine: it hears a SODAR's pulses, and answers with a known wind.

`ear` keeps a short spectrogram, `sounds` finds and measures bursts in it, `learning` finds the
SODAR's cycle among them, `follower` keeps in step with it, and `voices` makes the echoes.
"""

from sodarcal.echo.engine import EchoEngine, EngineCounts
from sodarcal.echo.limits import check

__all__ = ["EchoEngine", "EngineCounts", "check"]
