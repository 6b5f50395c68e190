"""Accuracy tests from the other files, run again on the machine code that users get.

The rest of the suite compiles without XLA's optimisations, which fuse products into sums and
vectorise, and so round differently. Importing a test here is all it takes to run it both ways.
"""

# ruff: noqa: F401

import jax
import pytest
import quick_compiles
from calibration.test_calibrate import test_recovers_a_two_factor_surface
from jax._src import compiler
from market.test_black import (
    cases,
    test_float32_stays_float32,
    test_inverse_is_as_accurate_as_the_price,
    test_price_is_as_accurate_as_its_arguments,
    test_prices_of_1e_minus_300,
)
from models.test_charfn import test_random_models_match_the_ode
from pricing.products.test_spread import test_black_scholes_limit
from pricing.products.test_vanilla import (
    test_far_wings_of_two_equal_factors_are_hestons,
    test_published_figures,
)
from pricing.products.test_vix import test_one_factor_is_a_noncentral_chi_square
from transform.test_laplace import (
    test_degenerate_problems,
    test_logarithm_winds_past_the_principal_branch,
)
from xla.test_devices import test_elementary_functions_on_both_platforms, test_single_precision


@pytest.fixture(scope="module", autouse=True)
def compiled_before():
    """Turns the optimisations on, and gives a function that was compiled without them."""
    triple = jax.jit(lambda x: 3 * x)
    triple(1.0)
    with quick_compiles.turned_off():
        yield triple


def test_earlier_code_is_compiled_again_with_xlas_own_options(compiled_before, monkeypatch):
    seen, options = [], compiler.get_compile_options
    monkeypatch.setattr(
        compiler, "get_compile_options", lambda *a, **k: seen.append(options(*a, **k)) or seen[-1]
    )
    assert compiled_before(1.0) == 3
    assert seen
    for used in seen:
        assert used.executable_build_options.debug_options.xla_backend_optimization_level > 0
        assert not used.env_option_overrides
