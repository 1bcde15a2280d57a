"""NFC tags at 13.56 MHz: ISO 14443 A and B, FeliCa and ISO 15693."""

from receiver.protocols.nfc.protocol import Nfc

__all__ = ["Nfc"]
