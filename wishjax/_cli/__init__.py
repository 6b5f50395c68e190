"""The `wishjax` command."""
