"""Greeks of any trade, in forward mode, so that a ladder shares its passes."""

from collections import Counter
from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from greeks._names import chains_of
from greeks._result import Greeks
from jaxbarrier import Contract
from jaxbarrier._internal import (
    Accuracy,
    AnyMarket,
    ByTrade,
    Method,
    Resolution,
    fields,
    method_for,
    runs_now_on_cpu,
    shifted,
    traced_prices,
)


def finer(method: Method, accuracy: Accuracy) -> Accuracy:
    """On panels a derivative loses digits at a short step, so standard Greeks take fine ones."""
    return "fine" if accuracy == "standard" and not method.reads_spots_off else accuracy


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


def _along_chains(
    value: Callable[[dict[str, Array]], Array], chains: list[Chain]
) -> dict[Chain, Array]:
    """`value` at no shift, and its derivative along each of the `chains`, keyed in sorted order.

    All passes run one compiled loop, of the highest order. So with gamma each of the others yields
    two first derivatives.
    """
    passes = _packed(chains)
    inputs = list(dict.fromkeys(field for chain in passes for field in chain))
    directions = np.zeros((len(passes), max(map(len, passes)), len(inputs)))
    for row, chain in zip(directions, passes, strict=True):
        row[range(len(chain)), list(map(inputs.index, chain))] = 1

    def at(shifts: Array) -> Array:
        return value(dict(zip(inputs, shifts, strict=True)))

    found = lax.map(lambda row: _derivatives(at, row, jnp.zeros(len(inputs))), directions)
    return {
        tuple(chain[i] for i in subset): found[subset][index]
        for index, chain in reversed(list(enumerate(passes)))
        for subset in found
        if all(i < len(chain) for i in subset)
    }


def _beside_spot(
    value: Callable[[dict[str, Array]], Array], chains: list[Chain]
) -> dict[Chain, Array]:
    """`_along_chains`, for a method in which derivatives in the spot cost nothing.

    Those in all other inputs go side by side, and so share the work of one pass.
    """
    depth = max(chain.count("spot") for chain in chains)
    inputs = list(dict.fromkeys(field for chain in chains for field in chain if field != "spot"))

    def in_spot(shifts: Array) -> list[Array]:
        others = dict(zip(inputs, shifts, strict=True))
        found = _derivatives(lambda x: value(others | {"spot": x}), jnp.ones(depth), jnp.zeros(()))
        return [found[tuple(range(order))] for order in range(depth + 1)]

    if inputs:
        push = partial(jax.jvp, in_spot, (jnp.zeros(len(inputs)),))
        values, slopes = jax.vmap(lambda way: push((way,)), out_axes=(None, 0))(
            jnp.eye(len(inputs))
        )
    else:
        values = slopes = in_spot(jnp.zeros(0))
    known: dict[Chain, Array] = {}
    for order, (plain, by_input) in enumerate(zip(values, slopes, strict=True)):
        spots = ("spot",) * order
        known[spots] = plain
        known |= {tuple(sorted((*spots, name))): by_input[i] for i, name in enumerate(inputs)}
    if rest := [chain for chain in chains if tuple(sorted(chain)) not in known]:
        return _along_chains(value, rest) | known
    return known


def _with_assets_last(
    names: tuple[str, ...], contract: Contract, market: AnyMarket, resolution: Resolution
) -> Greeks:
    wanted = {name: chains_of(name, market._is_pair) for name in names}
    chains = [chain for group in wanted.values() for chain in group]
    present = set(fields(contract, market))  # an input that the trade lacks needs no pass
    differentiated = _beside_spot if method_for(contract, market).reads_spots_off else _along_chains
    known = differentiated(
        lambda shifts: traced_prices(*shifted(contract, market, shifts), resolution),
        [chain for chain in chains if present.issuperset(chain)] or chains[:1],
    )

    def result(chain: Chain) -> Array:
        return known[tuple(sorted(chain))] if present.issuperset(chain) else 0 * known[()]

    results = {
        name: result(group[0]) if len(group) == 1 else jnp.stack(list(map(result, group)), axis=-1)
        for name, group in wanted.items()
    }
    return Greeks({"price": known[()]} | results)


@cache
def _program(names: tuple[str, ...]) -> ByTrade[Greeks]:
    return ByTrade(partial(_with_assets_last, names), f"greeks by trade {names}")


def compute(
    method: Method,
    contract: Contract,
    market: AnyMarket,
    names: tuple[str, ...],
    resolution: Resolution,
    may_share: bool,
) -> Greeks:
    found = _program(names)(method, contract, market, resolution, may_share=may_share)

    def assets_first(values: Array) -> Array:
        if values.ndim == found.price.ndim:
            return values
        if runs_now_on_cpu([values]):  # which needs no program for each size
            return jax.device_put(np.moveaxis(np.asarray(values), -1, 0))
        return jnp.moveaxis(values, -1, 0)

    return jax.tree.map(assets_first, found)
