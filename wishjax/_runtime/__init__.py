"""Caches of compiled code, and threads. They save time and change no result.

`programs` and `threads` use only JAX's public names. The caches need private ones, so only `setup`
imports them, and it goes on without any that fails to load.
"""
