"""JAX's only barrier between processes that has no time limit. It is marked as unstable."""

import jax


def barrier() -> bool:
    """Wait for every process. `False`, at once, if this release of JAX cannot."""
    try:
        from jax.experimental.multihost_utils import live_devices

        with live_devices(jax.devices()):
            return True
    except (AttributeError, ImportError, NotImplementedError, TypeError):
        return False
