"""Names of currency pairs."""

import re

_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY "
    "KRW KWD KZT MXN MYR NGN NOK NZD PEN PHP PLN QAR RON RUB SAR SEK SGD THB TRY TWD UAH USD VND "
    "XAG XAU XPD XPT ZAR"
).replace(" ", "|")
# A premium is paid in whichever currency of the pair comes first here, and never in yen.
_PREMIUM_ORDER = "USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF"
_PAIR = re.compile(rf"(?<![A-Z])(?=({_CODES})[ /_.:-]?({_CODES})(?![A-Z]))")


def pairs_in(text: str) -> list[str]:
    """The pairs of known currencies that a text mentions: EURUSD for "eur/usd vols"."""
    found = _PAIR.findall(text.upper())
    return list(dict.fromkeys(base + quote for base, quote in found if base != quote))


def is_currency(word: str) -> bool:
    return bool(re.fullmatch(_CODES, word.upper()))


def base_of(codes: list[str]) -> str:
    """Which of two currencies the market names first in their pair."""
    order = "XAU", "XAG", "EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF"
    return min(codes, key=lambda x: order.index(x) if x in order else len(order) + (x == "JPY"))


def pair_name(text: str) -> str | None:
    """The six letters of a name that is known to be a pair's, whatever its currencies."""
    match = re.fullmatch(r"([A-Z]{3})[ /_.:-]?([A-Z]{3})", text.strip().upper())
    return match[1] + match[2] if match else next(iter(pairs_in(text)), None)


def premium_in_base(pair: str) -> bool:
    """Whether the market pays a pair's premiums in its first currency, so adjusts its deltas."""
    base, quote = (
        _PREMIUM_ORDER.index(code)
        if code in _PREMIUM_ORDER
        else len(_PREMIUM_ORDER) + (code == "JPY")
        for code in (pair[:3], pair[3:])
    )
    return base <= quote
