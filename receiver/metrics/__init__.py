"""From normalised symbols to a measured information rate."""

from receiver.metrics.density import OutputDensity
from receiver.metrics.meter import MeasuredRate, RateMeter

__all__ = ["MeasuredRate", "OutputDensity", "RateMeter"]
