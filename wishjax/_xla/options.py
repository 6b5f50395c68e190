"""Options for XLA's CPU compiler. They change the speed of compiling and of running."""

import functools
from typing import Any

import jax

_CPU: dict[str, Any] = {
    # The older code generator compiles in 60% of the time, and its kernels run about as fast.
    "xla_cpu_use_fusion_emitters": False,
    # A call of the YNNPACK library costs more than our small sums and products do.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}
# Waking another core takes longer than a small program's kernels do.
_ONE_CORE: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def compiler_options(one_core: bool = False) -> dict[str, Any] | None:
    """The `compiler_options` of `jax.jit` for the default device."""
    if jax.default_backend() != "cpu":
        return None
    return {name: x for name, x in _known().items() if one_core or name in _CPU} or None


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those of the options that XLA knows. They come and go between its releases."""
    if _are_known(options):
        return options
    return {name: x for name, x in options.items() if _are_known({name: x})}


@functools.cache
def _known() -> dict[str, Any]:
    return known_options(_CPU | _ONE_CORE)


def _are_known(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
