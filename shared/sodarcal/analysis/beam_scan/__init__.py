"""The beam scan: each beam's acoustic angle and width from sound levels (Piper 2010, §4.5)."""

from sodarcal.analysis.beam_scan.geometry import ScanGeometry
from sodarcal.analysis.beam_scan.result import BeamScan, MeasuredBeam
from sodarcal.analysis.beam_scan.scan import analyse
from sodarcal.pulses import Pulses

__all__ = ["BeamScan", "MeasuredBeam", "Pulses", "ScanGeometry", "analyse"]
