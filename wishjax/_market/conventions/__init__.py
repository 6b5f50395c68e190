"""How markets quote: currency pairs, deltas, settlement times, tickers and rates."""
