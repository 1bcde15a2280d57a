"""The ADALM-Pluto, through pyadi-iio. libiio is loaded only when a Pluto is opened."""

from receiver.sources.pluto.levels import fit_rx_gain, headroom_db, set_levels
from receiver.sources.pluto.radio import Pluto
from receiver.sources.pluto.source import PlutoSource

__all__ = ["Pluto", "PlutoSource", "fit_rx_gain", "headroom_db", "set_levels"]
