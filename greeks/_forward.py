"""Greeks of any trade, in forward mode, so that a ladder shares its passes."""

from collections import Counter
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


Chain = tuple[str, ...]


def _derivatives(
    function: Callable[[Array], Array], directions: Array, point: Array
) -> dict[tuple[int, ...], Array]:
    """The derivative along each subset of the `directions`, keyed by their indices."""
    if not len(directions):
        return {(): function(point)}
    values, slopes = jax.jvp(
        partial(_derivatives, function, directions[:-1]), (point,), (directions[-1],)
    )
    return values | {(*subset, len(directions) - 1): slope for subset, slope in slopes.items()}


def _packed(chains: list[Chain]) -> list[Chain]:
    """Few passes, none longer than the longest of the `chains`, that hold each of them."""
    passes: list[Counter[str]] = []
    for chain in map(Counter, sorted(chains, key=len, reverse=True)):
        roomy = [held for held in passes if (held | chain).total() <= passes[0].total()]
        if roomy:
            nearest = min(roomy, key=lambda held: (chain - held).total())
            nearest |= chain
        else:
            passes.append(chain)
    return [tuple(sorted(held.elements())) for held in passes]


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

    # All passes run one compiled program, of the highest order. So with gamma each of the others
    # yields two first derivatives. An input that the trade lacks needs no pass.
    passes = _packed([chain for chain in chains if present.issuperset(chain)] or chains[:1])
    directions = np.zeros((len(passes), max(map(len, passes)), len(fields)))
    for row, chain in zip(directions, passes, strict=True):
        row[range(len(chain)), list(map(fields.index, chain))] = 1
    found = lax.map(lambda row: _derivatives(value, row, jnp.zeros(len(fields))), directions)

    known = {
        tuple(chain[i] for i in subset): found[subset][index]
        for index, chain in reversed(list(enumerate(passes)))
        for subset in found
        if all(i < len(chain) for i in subset)
    }

    def result(chain: Chain) -> Array:
        return known[tuple(sorted(chain))] if present.issuperset(chain) else 0 * known[()]

    results = {
        name: result(group[0]) if len(group) == 1 else jnp.stack(list(map(result, group)))
        for name, group in wanted.items()
    }
    return Greeks({"price": known[()]} | results)


compute = Shared(_compute, statics=3)
