from bstag.constellation.model import Constellation

__all__ = ["Constellation"]
