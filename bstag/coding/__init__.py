"""Coded modulation: a file as tag states, close to capacity, for any alphabet."""

from bstag.coding.demapper import Observations
from bstag.coding.settings import CodingSettings
from bstag.coding.transfer import Delivery, FileCode, design_file_code

__all__ = ["CodingSettings", "Delivery", "FileCode", "Observations", "design_file_code"]
