"""Many short arrays as one, since each argument of a compiled program costs microseconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np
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
    def of(cls, leaves: Sequence[np.ndarray], structure: PyTreeDef, run: slice, size: int) -> Self:
        """`size` rows, of which the first hold that `run`. A leaf with a single row is shared."""
        shapes = tuple(leaf.shape[1:] for leaf in leaves)
        numbers, start = aligned_empty((size, sum(map(math.prod, shapes)))), 0
        for leaf in leaves:
            rows, stop = leaf if len(leaf) == 1 else leaf[run], start + leaf[0].size
            numbers[: run.stop - run.start, start:stop] = rows.reshape(len(rows), -1)
            start = stop
        return cls(numbers, structure, shapes)

    def unpacked(self) -> Any:
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(self.numbers[:, start:stop].reshape(-1, *shape))
            start = stop
        return jax.tree.unflatten(self.structure, leaves)
