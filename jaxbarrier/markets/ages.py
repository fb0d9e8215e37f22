"""Which age each rate of a life table is for: from pandas labels, and the usual slips."""

from typing import Any

import numpy as np

from jaxbarrier._slips import warn

OLDEST = 130


def labelled_first_age(qx: Any) -> Any:
    """The age of the first rate, if the labels on the last axis of `qx` are ages; or else None.

    A Series is labelled by its index and a data frame by its columns. A list of Series gives an age
    for each.
    """
    if isinstance(qx, list | tuple):
        if not len(qx) or np.isscalar(qx[0]):
            return None
        ages = [labelled_first_age(row) for row in qx]
        if all(age is None for age in ages):
            return None
        return np.array(np.broadcast_arrays(*(age if age is not None else 0 for age in ages)))
    if not hasattr(qx, "axes") or not len(index := qx.axes[-1]):
        return None
    labels = np.array(index.tolist())
    if labels.ndim == 1 and labels.dtype.kind in "iuf":
        whole = np.floor(labels[0]) + np.arange(len(labels))
        if np.array_equal(labels, whole) and labels[0] >= 0 and labels[-1] <= OLDEST:
            return float(labels[0])
    return None


def first_age_of(qx: Any, given: Any) -> Any:
    """The `given` first age, or else that of the labels of `qx`. None stands for 0."""
    labelled = labelled_first_age(qx)
    if given is None:
        if labelled is None and hasattr(qx, "axes") and str(qx.axes[-1].name).lower() == "age":
            warn(
                f"LifeTable: the index of qx is called age, but is not consecutive whole numbers "
                f"up to {OLDEST}, so qx[0] is taken for age 0: give one rate a year, and first_age"
            )
        return labelled if np.any(labelled) else None
    # Labels from 0 are what pandas gives by default, so they contradict nothing.
    if np.any(labelled) and np.isscalar(given) and np.any(labelled != given):
        warn(
            f"LifeTable: first_age is {given!s}, but the index of qx starts at {labelled}, and is "
            "taken for row numbers: leave out first_age if the index holds the ages"
        )
    return given


def warn_of_stacked_tables(qx: np.ndarray) -> None:
    """Zeros or ones after the end only pad a table, but other rates start a second one."""
    before, rates = qx[..., :-1], qx[..., 1:]
    after_a_one = np.logical_or.accumulate(before == 1, axis=-1) & (rates < 1)
    # Many published tables stop short of 1, and then the rate drops from old age's to infancy's.
    after_old_age = (before > 0.25) & (rates < before / 10) & (np.arange(rates.shape[-1]) >= 60)
    if len(starts := np.argwhere((after_a_one | after_old_age) & (rates > 0))):
        place = tuple(starts[0])
        warn(
            f"LifeTable: qx goes on after a rate of {before[place]:g}, with {rates[place]:g} at "
            f"position {place[-1] + 1}, as if several years or sexes were stacked: give one table"
        )


def warn_of_survivors(qx: np.ndarray, age: Any, first_age: Any, term: Any) -> None:
    """Of lives that reach the end of `qx` before their `term`."""
    onward = np.cumprod(1 - qx[..., ::-1], axis=-1)[..., ::-1]
    position = age - first_age
    outlasts = position + term > qx.shape[-1]
    shape = np.broadcast_shapes(qx.shape[:-1], np.shape(outlasts))
    years = np.broadcast_to(position, shape).astype(int)[..., None]
    shares = np.take_along_axis(np.broadcast_to(onward, (*shape, qx.shape[-1])), years, axis=-1)
    shares = np.ravel(shares[..., 0] * outlasts)
    if shares.max(initial=0) > 1e-3:
        aged = int(np.broadcast_to(age, shape).flat[shares.argmax()])
        warn(
            f"LifeTable: {shares.max():.1%} of the lives aged {aged} outlast qx, and are paid "
            "nothing: end it with a rate of 1, or give a term"
        )
