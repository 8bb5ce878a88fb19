"""Output to terminals and pipes whose encoding lacks some of our characters."""

import codecs
import io
import sys
import unicodedata

_SPELLINGS = {
    **{"σ": "sigma", "Σ": "sum", "Φ": "Phi", "φ": "phi", "Ω": "Ohm", "µ": "u", "μ": "u", "°": ""},
    **{"×": "x", "±": "+/-", "≥": ">=", "≤": "<=", "≈": "~", "·": "*", "→": "->", "∞": "inf"},
    **{"−": "-", "–": "-", "—": "-", "─": "-", "━": "-", "│": "|", "★": "*", "‘": "'", "’": "'"},
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character, plain or "?")


def tolerate_any_encoding() -> None:
    """Spell out what standard output and error cannot encode, as `3sigma` for `3σ`."""
    codecs.register_error("dse-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="dse-spell")
