"""The errors that bstag raises on purpose. Each message names the cause and the remedy."""


class BstagError(Exception):
    """Base of every deliberate error. Its message names the cause and the remedy.

    Examples:
        >>> import bstag
        >>> try:
        ...     bstag.alphabet("qam7")
        ... except BstagError as error:
        ...     print(str(error).partition(";")[0])
        there is no 7-QAM
    """


class InputError(BstagError, ValueError):
    """An argument, a setting or a file cannot be used as given.

    Examples:
        >>> import bstag
        >>> bstag.psk(1)
        Traceback (most recent call last):
        bstag.errors.InputError: PSK cannot have 1 points; give 2 to 4096
    """


class DeviceError(BstagError):
    """A radio, a board or a tool that drives one is missing or has failed.

    Examples:
        >>> import firmware_if
        >>> firmware_if.Board("no-such-port")  # doctest: +IGNORE_EXCEPTION_DETAIL
        Traceback (most recent call last):
        bstag.errors.DeviceError: ...
    """


class NoTagFoundError(BstagError):
    """The samples hold no tag that the receiver can lock to.

    Examples:
        >>> import sim
        >>> empty = sim.load_scenario("ideal", {"channel.tag_present": False, "symbols": 5000})
        >>> sim.run(empty)  # doctest: +IGNORE_EXCEPTION_DETAIL
        Traceback (most recent call last):
        bstag.errors.NoTagFoundError: no tag found ...
    """


def message_with(error: BstagError, *sentences: str) -> str:
    """An error's message, followed by more sentences.

    >>> message_with(InputError("no tag found"), "The capture is kept.")
    'no tag found. The capture is kept.'
    """
    return " ".join([f"{str(error).rstrip('.')}.", *sentences])
