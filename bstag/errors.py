"""The errors that bstag raises on purpose. Each message names the cause and the remedy."""


class BstagError(Exception):
    """Base of every deliberate error."""


class InputError(BstagError, ValueError):
    """An argument, a setting or a file cannot be used as given."""


class DeviceError(BstagError):
    """A radio, a board or a tool that drives one is missing or has failed."""


class NoTagFoundError(BstagError):
    """The samples hold no tag that the receiver can lock to."""


def message_with(error: BstagError, *sentences: str) -> str:
    """An error's message, followed by more sentences.

    >>> message_with(InputError("no tag found"), "The capture is kept.")
    'no tag found. The capture is kept.'
    """
    return " ".join([f"{str(error).rstrip('.')}.", *sentences])
