"""The Taylor series that replace two quotients near x = 0, where they would lose their digits."""

import math

NEAR = 0.03  # Below this |x|, the series are exact to rounding.
EXPM1 = [1 / math.factorial(n + 2) for n in range(7)]  # (exp(x) − 1)/x = 1 + x·Σ EXPM1[n]·xⁿ
LOG1P = [(-1) ** (n + 1) / (n + 2) for n in range(10)]  # log(1 + x)/x = 1 + x·Σ LOG1P[n]·xⁿ
