"""Bytes to text, in the encoding that a file marks, that the user states, or that is safe to assume."""

import codecs
import re

from dse.errors import DseError, warn

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_FIX = "Name its encoding with --encoding (or `encoding` in an experiment file), such as cp1251 or shift_jis"
# Western words have an accent here and there. Another script, read as cp1252, has them in runs.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|\ufffd")


def decode(content: bytes, encoding: str | None, origin: str, fix: str = _FIX) -> str:
    """Text with `\\n` line ends. A byte-order mark outranks `encoding`. `fix` is the advice in messages."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError as error:
        raise DseError(f"Unknown encoding '{encoding}'; try utf-8, cp1252, cp1251 or shift_jis.") from error
    except UnicodeError as error:
        if chosen:
            raise DseError(f"{origin} is not valid {chosen} text ({error}).") from error
        _refuse_binary(content[:65536].decode("latin-1"), origin)
        text = _legacy(content, origin, getattr(error, "start", 0), fix)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    _refuse_binary(text[:65536], origin)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _refuse_binary(text: str, origin: str) -> None:
    if re.search(r"[\x00-\x08]", text):
        raise DseError(f"{origin} is not text, and none of the other formats: xlsx, npz and IDX.")


def _legacy(content: bytes, origin: str, first_bad_byte: int, fix: str) -> str:
    if not content[:first_bad_byte].isascii():
        text = content.decode(errors="replace")
        raise DseError(
            f"{origin} mixes UTF-8 with other bytes: {_quote(text, text.index(chr(0xFFFD)))}. {fix}."
        )
    text = content.decode("cp1252", errors="replace")
    if found := _NOT_WESTERN.search(text):
        raise DseError(f"{origin} is neither UTF-8 nor Western text: {_quote(text, found.start())}. {fix}.")
    first = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    warn(f"{origin} is not UTF-8 and is taken as cp1252: {_quote(text, first)}. Is that wrong? {fix}.")
    return text


def _quote(text: str, position: int) -> str:
    before = re.split(r"[\r\n,;\t]", text[max(0, position - 20) : position])[-1]
    after = re.split(r"[\r\n,;\t]", text[position : position + 20])[0]
    line = text.count("\n", 0, position) + 1
    return f"line {line} reads '{before}{after}'"
