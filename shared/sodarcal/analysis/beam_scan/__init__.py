"""The beam scan: each beam's acoustic angle and width from sound levels (Piper 2010, §4.5)."""

from sodarcal.analysis.beam_scan.beam import MeasuredBeam
from sodarcal.analysis.beam_scan.pattern import ScanGeometry
from sodarcal.analysis.beam_scan.scan import BeamScan, analyse
from sodarcal.pulses import Pulses

__all__ = ["BeamScan", "MeasuredBeam", "Pulses", "ScanGeometry", "analyse"]
