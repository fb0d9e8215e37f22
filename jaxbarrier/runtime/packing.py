"""Many short arrays as one, since each argument of a compiled program costs microseconds."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import jax
from jax.tree_util import PyTreeDef

from jaxbarrier.runtime.memory import aligned_empty


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """A row of `numbers` holds that row of each leaf of a pytree, which has these `shapes`."""

    numbers: Any
    structure: PyTreeDef = field(metadata={"static": True})
    shapes: tuple[tuple[int, ...], ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any, count: int) -> Self:
        """The leaves of `tree` are led by `count` rows, or by one that those share."""
        leaves, structure = jax.tree.flatten(tree)
        shapes = tuple(leaf.shape[1:] for leaf in leaves)
        numbers, start = aligned_empty((count, sum(map(math.prod, shapes)))), 0
        for leaf in leaves:
            stop = start + leaf[0].size
            numbers[:, start:stop], start = leaf.reshape(len(leaf), -1), stop
        return cls(numbers, structure, shapes)

    def unpacked(self) -> Any:
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(self.numbers[:, start:stop].reshape(-1, *shape))
            start = stop
        return jax.tree.unflatten(self.structure, leaves)
