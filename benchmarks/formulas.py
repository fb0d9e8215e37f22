"""The first gradient of each public formula: `python -m benchmarks.formulas`."""

import jax
import jax.numpy as jnp

from benchmarks.calls import first_call_seconds
from jaxbarrier import formulas

MOTION = {"drift": 0.02, "vol": 0.2}
STRIP = MOTION | {"lower": -0.2, "upper": 0.3}
STOCK = {"lower": 80.0, "upper": 125.0, "vol": 0.2, "rate": 0.03}
KODI = STOCK | {"rebate": 110.0, "floor": 100.0}
HESTON = {"variance": 0.04, "long_variance": 0.05, "reversion": 1.5, "vol_of_vol": 0.4}
THIRDS, QUARTERS = (jnp.arange(1, count + 1) / count for count in (3, 4))

# Each function's positional and keyword arguments. The gradient is in all that are not words.
CALLS = {
    "bivariate_normal": ((0.3, -0.2, 0.5), {}),
    "trivariate_normal": ((0.3, -0.2, 0.1), {"xy": 0.5, "xz": 0.2, "yz": 0.4}),
    "killed_density": ((0.1, 1.0), STRIP),
    "hitting_density": (("upper", 1.0), STRIP),
    "hitting_probability": (("upper", 1.0), STRIP | {"rate": 0.03}),
    "hitting_transform": (("upper", 0.03), STRIP),
    "rear_end_digital": ((100.0, 0.5, 0.5), STOCK),
    "multi_period_digital": ((100.0, THIRDS, 0.1), STOCK),
    "piecewise_linear_survival": ((THIRDS,), STRIP),
    "piecewise_linear_option": (("call", 100.0, 100.0, THIRDS), STOCK),
    "three_date_kodi": ((100.0, THIRDS), KODI),
    "kodi_terms": ((100.0, QUARTERS), KODI),
    "occupation_atoms": ((1.0,), STRIP),
    "occupation_distribution": ((0.5, 1.0), STRIP),
    "discounted_density": ((0.1,), STRIP | {"final": 0.1}),
    "exponential_roots": ((0.1,), MOTION),
    "factorization": ((0.1, 0.03), {}),
    "esscher_shift": ((jnp.ones(2),), {"drift": jnp.zeros(2), "covariance": jnp.eye(2)}),
    "heston_characteristic": ((1.0, 1.0), HESTON | {"correlation": -0.5}),
}


def gradient(name):
    arguments, keywords = CALLS[name]
    words = [x for x in arguments if isinstance(x, str)]

    def total(numbers, keywords):
        results = getattr(formulas, name)(*words, *numbers, **keywords)
        return sum(jnp.sum(x.real) for x in jax.tree.leaves(results))

    return jax.grad(total, argnums=(0, 1))(arguments[len(words) :], keywords)


if __name__ == "__main__":
    print("| formula | first gradient, in s (target: under 10) |\n| --- | --- |")
    for name in CALLS:
        imports = "from benchmarks.formulas import gradient"
        print(f"| `{name}` | {first_call_seconds('gradient', [name], imports):.1f} |", flush=True)
