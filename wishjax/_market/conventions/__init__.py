"""How markets quote: currency pairs, deltas, settlement times and tickers."""
