"""Measures of how fairly a sketch treats groups of keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def group_accuracy(truth: ArrayLike, estimates: ArrayLike, groups: ArrayLike) -> dict[Any, float]:
    """Each group's mean of true size over estimate, from one entry per distinct key. 0 over 0 counts as 1."""
    true, estimated, labels = _parallel(truth=truth, estimates=estimates, groups=np.asarray(groups, object))
    if np.any((estimated <= 0) & (true != estimated)):
        raise ValueError("an estimate of 0 or less has no accuracy, unless the truth is the same")
    ratios = np.divide(true, estimated, out=np.ones(len(true)), where=estimated != 0)
    names: dict[Any, int] = {}
    members = np.array([names.setdefault(label, len(names)) for label in labels], int)
    means = np.bincount(members, ratios) / np.bincount(members)
    return dict(zip(names, means.tolist(), strict=True))


def fairness_gap(accuracy: Mapping[Any, float]) -> float:
    """The largest of the groups' mean accuracies minus the smallest."""
    return max(accuracy.values(), default=0.0) - min(accuracy.values(), default=0.0)


def price_of_fairness(truth: ArrayLike, fair_estimates: ArrayLike, plain_estimates: ArrayLike) -> float:
    """The total additive error of the fair estimates minus that of the plain ones. It can be negative."""
    columns = _parallel(truth=truth, fair_estimates=fair_estimates, plain_estimates=plain_estimates)
    true, fair, plain = (column.astype(float) for column in columns)
    return float(np.abs(fair - true).sum() - np.abs(plain - true).sum())


def _parallel(**columns: ArrayLike) -> list[NDArray[Any]]:
    arrays = [np.asarray(column) for column in columns.values()]
    if any(array.ndim != 1 or len(array) != len(arrays[0]) for array in arrays):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(columns, arrays, strict=True))
        raise ValueError(f"the sequences must be of one length: {shapes}")
    return arrays
