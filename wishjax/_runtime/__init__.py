"""Caches of compiled code, and threads. They save time and change no result."""
