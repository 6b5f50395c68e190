"""The random variables that options are written on, each known by its transform."""
