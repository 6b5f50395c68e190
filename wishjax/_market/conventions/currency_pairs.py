"""Names of currency pairs."""

import re

_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY "
    "KRW KWD KZT MXN MYR NGN NOK NZD PEN PHP PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD VND "
    "XAG XAU XPD XPT ZAR"
).replace(" ", "|")
# A premium is paid in whichever currency of the pair comes first here, and never in yen.
_PREMIUM_ORDER = "USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF"
_MAJORS = *_PREMIUM_ORDER, "JPY", "NOK", "SEK", "DKK", "XAU", "XAG", "XPD", "XPT"
_PAIR = re.compile(rf"(?<![A-Z])(?=({_CODES})[ /_.:-]?({_CODES})(?![A-Z]))")


def pairs_in(text: str) -> list[str]:
    """The pairs of known currencies that a text mentions: EURUSD for "eur/usd vols"."""
    found = _PAIR.findall(text.upper())
    return list(dict.fromkeys(base + quote for base, quote in found if base != quote))


def is_currency(word: str) -> bool:
    return bool(re.fullmatch(_CODES, word.upper()))


def _place(code: str, order: tuple[str, ...]) -> int:
    """Currencies that are not listed come after those that are, and the yen last of all."""
    return order.index(code) if code in order else len(order) + (code == "JPY")


def base_of(codes: list[str]) -> str:
    """Which of two currencies the market names first in their pair."""
    order = "XAU", "XAG", "EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF"
    return min(codes, key=lambda code: _place(code, order))


def pair_name(text: str) -> str | None:
    """The six letters of a name that is known to be a pair's, whatever its currencies."""
    match = re.fullmatch(r"([A-Z]{3})[ /_.:-]?([A-Z]{3})", text.strip().upper())
    return match[1] + match[2] if match else next(iter(pairs_in(text)), None)


def premium_in_base(pair: str) -> bool:
    """Whether the market pays a pair's premiums in its first currency, so adjusts its deltas."""
    return min((pair[:3], pair[3:]), key=lambda code: _place(code, _PREMIUM_ORDER)) == pair[:3]


def is_emerging(pair: str) -> bool:
    """Whether either currency of a pair is neither a major one nor a metal."""
    return not {pair[:3], pair[3:]} <= set(_MAJORS)
