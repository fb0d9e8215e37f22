"""Greeks of any trade, in forward mode, so that a ladder shares its passes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from greeks._names import chains_of
from greeks._result import Greeks
from jaxbarrier import Contract, PairMarket
from jaxbarrier.contracts.fields import field_of
from jaxbarrier.contracts.terms import map_numbers
from jaxbarrier.formulas._loops import Loops
from jaxbarrier.pricers.cores import Shared
from jaxbarrier.pricers.dispatch import Accuracy, AnyMarket, price_general

# A derivative loses digits at a short step, so standard Greeks take the fine panels.
FINER: dict[Accuracy, Accuracy] = {"fast": "fast", "standard": "fine", "fine": "fine"}


def _derivatives(
    function: Callable[[Array], Array], directions: Array, point: Array
) -> list[Array]:
    """The value, then its derivatives along the first direction, the first two, and so on."""
    if not len(directions):
        return [function(point)]
    values, slopes = jax.jvp(
        partial(_derivatives, function, directions[1:]), (point,), (directions[0],)
    )
    return [values[0], *slopes]


def _compute(
    contract: Contract,
    market: AnyMarket,
    names: tuple[str, ...],
    accuracy: Accuracy,
    loops: Loops,
) -> Greeks:
    wanted = {name: chains_of(name, isinstance(market, PairMarket)) for name in names}
    chains = [chain for group in wanted.values() for chain in group]
    fields = list(dict.fromkeys(field for chain in chains for field in chain))

    present: set[str] = set()
    for owner, terms in ("contract", contract), ("market", market):
        map_numbers(lambda number, dated, path: present.add(field_of(path)), terms, owner)

    def value(shifts: Array) -> Array:
        def shift(number: Any, dated: bool, path: str) -> Any:
            field = field_of(path)
            return number + shifts[fields.index(field)] if field in fields else number

        shifted = map_numbers(shift, contract, "contract"), map_numbers(shift, market, "market")
        return price_general(shifted[0], shifted[1], accuracy, loops)

    # All passes run one compiled program. Gamma's pass yields delta on its way.
    # An input that the trade lacks needs no pass.
    passes = [c for c in chains if not any(c == other[: len(c)] != other for other in chains)]
    passes = [chain for chain in passes if present.issuperset(chain)] or passes[:1]
    directions = np.zeros((len(passes), max(map(len, passes)), len(fields)))
    for row, chain in zip(directions, passes, strict=True):
        row[range(len(chain)), list(map(fields.index, chain))] = 1
    found = lax.map(lambda row: _derivatives(value, row, jnp.zeros(len(fields))), directions)

    def result(chain: tuple[str, ...]) -> Array:
        if not present.issuperset(chain):
            return 0 * found[0][0]
        source = next(i for i, other in enumerate(passes) if other[: len(chain)] == chain)
        return found[len(chain)][source]

    results = {
        name: result(group[0]) if len(group) == 1 else jnp.stack(list(map(result, group)))
        for name, group in wanted.items()
    }
    return Greeks({"price": found[0][0]} | results)


compute = Shared(_compute, statics=2)
