"""Where samples come from: recordings and the Pluto."""

from receiver.sources.base import ArraySource, Block, SampleSource, SourceInfo
from receiver.sources.capture import CaptureWriter
from receiver.sources.recording import Recording, open_recording

__all__ = [
    "ArraySource",
    "Block",
    "CaptureWriter",
    "Recording",
    "SampleSource",
    "SourceInfo",
    "open_recording",
]
