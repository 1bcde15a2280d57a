"""The ADALM-Pluto, through pyadi-iio. libiio is loaded only when a Pluto is opened."""

from receiver.sources.pluto.levels import headroom_db, set_levels
from receiver.sources.pluto.library import load_libiio
from receiver.sources.pluto.radio import Identity, Pluto
from receiver.sources.pluto.source import PlutoSource

__all__ = ["Identity", "Pluto", "PlutoSource", "headroom_db", "load_libiio", "set_levels"]
