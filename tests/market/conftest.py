from quote_files import _optimised_lattice, market, read, write  # noqa: F401
