"""Contracts, the dated market that they are valued in, and their valuation."""
