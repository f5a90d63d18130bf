"""The beam scan: each beam's acoustic angle and width from sound levels (Piper 2010, §4.5)."""

from sodarcal.analysis.beam_scan.geometry import Geometry
from sodarcal.analysis.beam_scan.result import Beam, BeamScan
from sodarcal.analysis.beam_scan.scan import analyse
from sodarcal.pulses import Pulses

__all__ = ["Beam", "BeamScan", "Geometry", "Pulses", "analyse"]
