"""What the name of a column or a variable says about its values."""

import re

_ROLES = {
    "i": r"i|i?re|real|inphase|idata|datai|gammare",
    "q": r"q|q?im|imag|imaginary|quadrature|qdata|dataq|gammaim",
    "time": r"t|times?|seconds?|timestamp|t(ime)?[nuµm]?s",
    "polar": r"phase|angle|arg|deg|rad|phase(deg|rad)|.*dbm?",
    "rate": r"fs|fsamp|sr|samp(le|ling)?(rate|freq|frequency)(hz)?",
    "interval": r"xdelta|tinterval|samp(le|ling)(interval|period)",
    "center": r"fc|(center|centre)(freq|frequency)(hz)?|inputcenter",
}


def role_of(name: str) -> str | None:
    """One of ``i``, ``q``, ``time``, ``polar``, ``rate``, ``interval`` and ``center``, or None.

    >>> role_of("Time (ms)"), role_of("sample_rate"), role_of("rx")
    ('time', 'rate', None)
    """
    letters = re.sub(r"[(\[](?!db).*|[\W_]", "", name.casefold())
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, letters)), None)
