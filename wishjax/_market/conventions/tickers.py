"""What the name of an underlying tells about its options."""

import re

COINS = {"BTC", "XBT", "ETH", "SOL", "XRP", "BNB", "DOGE"}
# These have no cash market, so their forwards are futures that may lie far from the index.
VOLATILITY_INDICES = {"VIX", "VIXW", "VRO", "VSTOXX", "V2X", "V2TX", "OVS2", "SPIKE"}
# The roots of US index options that settle on the opening prices of their day of expiry
MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"}
US_INDICES = MORNING_ROOTS | {"SPXW", "SPXPM", "SPXQ", "GSPC", "XSP", "XEO", "NDXP", "XND", "NQX"}
US_INDICES |= {"RUTW", "MRUT", "MXEA", "MXEF", "NANOS", "SPESG", "SOX", "XAU", "HGX", "OSX"}
OTHER_INDICES = {"DAX", "ODAX", "SX5E", "OESX", "ESTX", "STOXX", "SMI", "OSMI", "FTSE", "UKX"}
OTHER_INDICES |= {"CAC", "AEX", "IBEX", "MIB", "OMX", "NKY", "N225", "TOPIX", "HSI", "HSCEI"}
OTHER_INDICES |= {"KOSPI", "TXO", "XJO", "IBOV", "NIFTY", "BANKNIFTY", "FINNIFTY", "SENSEX"}
INDICES = US_INDICES | OTHER_INDICES | VOLATILITY_INDICES


def is_coin(ticker: str) -> bool:
    """Whether a name is a cryptocurrency's, alone or as in BTC-USD."""
    return re.sub(r"[-_/]?USD[TC]?$", "", ticker.upper()) in COINS


def index_in(text: str) -> str:
    """The one index that a title or a file's name mentions, if any."""
    found = INDICES.intersection(re.findall(r"[A-Z]+(?:\d+[A-Z]+)?", text.upper()))
    return found.pop() if len(found) == 1 else ""


def looks_like_a_stock(ticker: str) -> bool:
    """Whether a name could be a US stock's or fund's, such as F, SPY or BRK.B."""
    return ticker not in INDICES and bool(re.fullmatch(r"[A-Z]{1,5}([./]?[AB]|\d)?", ticker))
