"""A book of contracts in a table, one contract a row."""
