"""What the name of a column, a variable or a setting says about its values."""

import functools
import re
import unicodedata

_PART = r"(?:rx|ch|channel|ant|antenna)?\d?"
_ROLES = {
    "i": rf"{_PART}(i|i?re|real|realpart|inphase|idata|datai|gammare)(rx|ch)?\d?",
    "q": rf"{_PART}(q|q?im|imag(inary)?(part)?|quad(rature)?|qdata|dataq|gammaim)(rx|ch)?\d?",
    "time": r"t|times?|seconds?|secs?|timestamp|elapsed(time)?|(rel|relative)time|zeit|temps",
    "index": r"|n|nr|no|idx|index|sequence|unnamed\d+|sample(no|nr|number|index)|x|xaxis|xvalue",
    "frequency": r"f|freq(uency)?([kmg]?hz)?",
    "angle": r"(phase|angle|arg|phi|theta|[φϕθ])(deg(rees?)?|rad(ians?)?)?|deg|rad",
    "magnitude": r"(mag|magnitude|abs|amp|ampl|amplitude|env|envelope|level|power|rssi)(dbm?)?",
    "drive": r"(tag)?(drive|trig(ger)?|sync|ctrl|control|gate|clk|marker|switch|gpio|ttl)\d?",
    "rate": r"fs|fsamp|sr|(ch\d)?clock|(samp(le|ling)?|acquisition|iq)(rate|freq|frequency)(hz)?",
    "interval": r"dt|xdelta|delta[xt]|[tx]?inc(r|rement)?|timestep|(signal|h)resolution"
    r"|(t|time|horizontal|samp(le|ling))(interval|increment)|samp(le|ling)period",
    "center": r"fc|(ch\d)?(center|centre)(freq|frequency)(hz)?|inputcenter",
}
_SECONDS = {
    r"s|secs?|seconds?": 1.0,
    r"m(illi)?(s|secs?|seconds?)": 1e-3,
    r"([uµμ]|micro)(s|secs?|seconds?)": 1e-6,
    r"n(ano)?(s|secs?|seconds?)": 1e-9,
    r"p(ico)?(s|secs?|seconds?)": 1e-12,
}
_MAX_CHARACTERS = 200
_UNIT = re.compile(r"[(\[{]\s*(.*?)\s*[)\]}]\s*$|(?:^|\s)in (\S+)$|/\s*([^\W\d]+)$")


def split_unit(name: str) -> tuple[str, str]:
    """A name without its unit, and the unit.

    >>> split_unit("Time (msec)"), split_unit("C1 in V"), split_unit("time_us")
    (('Time', 'msec'), ('C1', 'V'), ('time', 'us'))
    """
    name = unicodedata.normalize("NFKC", name[:_MAX_CHARACTERS]).strip()
    if unit := _UNIT.search(name):
        return name[: unit.start()].strip(), unit[1] or unit[2] or unit[3] or ""
    glued = re.fullmatch(r"(?i)(timestamp|time|elapsed|dt|t)[_ ,-]*([^\W\d_]+)", name)
    return (glued[1], glued[2]) if glued and seconds_of(glued[2]) else (name, "")


def seconds_of(unit: str) -> float | None:
    """The length of a unit of time, or None for any other word."""
    unit = unit.strip("()[] ").casefold()
    return next((size for words, size in _SECONDS.items() if re.fullmatch(words, unit)), None)


@functools.lru_cache(maxsize=1024)
def role_of(name: str) -> str | None:
    """A key of ``_ROLES``, or None.

    >>> role_of("Time (ms)"), role_of("sample_rate"), role_of("rx"), role_of("Analyzer_Q")
    ('time', 'rate', None, 'q')
    """
    stem, unit = split_unit(name)
    letters = re.sub(r"[\W_]", "", stem.casefold())
    role = next((role for role, names in _ROLES.items() if re.fullmatch(names, letters)), None)
    if role in (None, "index") and seconds_of(unit):
        return "time"
    if role == "index" and not letters and unit:
        return None
    if role is None and (last := re.search(r"(?i)[_ .](i|q|re|im|real|imag)$", stem)):
        return role_of(last[1])
    return role
