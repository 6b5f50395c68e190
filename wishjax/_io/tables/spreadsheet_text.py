"""Users' text in a CSV file, written so that a spreadsheet keeps it as text."""

import re
import urllib.parse

from . import cells

# What would break the line, be trimmed, pass for an escape, or start a formula where a spreadsheet
# splits at semicolons.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u200b-\u200f\u2028\u2029\ufeff\ud800-\udfff]|^\s|\s$|%(?=[0-9a-fA-F]{2})"
    r"""|;(?=[\s"]*[-+=@])"""
)
# What a spreadsheet takes for a formula, a truth value or a date, unless an apostrophe comes first.
_NOT_TEXT = re.compile(
    r"""[-=+@'"#－＝＋＠]|(true|false|[\d\W]+)$"""
    r"|[\d\W]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d\W]*$",
    re.IGNORECASE,
)


def as_text(text: str) -> str:
    text = _UNSAFE.sub(lambda match: urllib.parse.quote(match[0], errors="surrogatepass"), text)
    return f"'{text}" if _NOT_TEXT.match(text) or cells.is_number(text) else text


def from_text(text: str) -> str:
    return urllib.parse.unquote(text.removeprefix("'"), errors="surrogatepass")
