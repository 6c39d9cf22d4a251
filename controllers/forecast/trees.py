"""Regression trees that LightGBM grows. Compiled code evaluates them, in a tenth of the time of a call to LightGBM."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plant.arrays import Floats, Ints, Shared
from plant.kernel.compiler import compiled
from plant.kernel.tables import Table

_BOOSTING = {
    "num_leaves": 15,
    "learning_rate": 0.08,
    "min_data_in_leaf": 40,
    "max_bin": 63,
    # One thread, so that the same seed gives the same model on any machine.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
LEAF = -1  # in place of a feature
# `value` is a leaf's answer or a split's threshold. A split leads to the node `left`, or to the one after that.
_NODE = np.dtype(
    [("value", float), ("feature", np.int16), ("nan_goes_right", bool), ("left", np.int32)], True
)


class Trees(Shared):
    def __init__(
        self, features: Floats, target: Floats, weight: Floats, rounds: int, **objective: Any
    ) -> None:
        import lightgbm

        settings = _BOOSTING | objective
        booster = lightgbm.train(settings, lightgbm.Dataset(features, target, weight=weight), rounds)
        self._nodes, self._roots = _as_table(booster.dump_model())

    def __call__(self, features: Floats) -> Floats:
        """A prediction for each row."""
        predicted = np.zeros(len(features))
        if len(features):
            kernel()(self._nodes, self._roots, features.ravel(), predicted)
        return predicted


def _as_table(model: dict[str, Any]) -> tuple[Table, Ints]:
    """The nodes of all trees, and the row of each tree's root."""
    nodes = [tree["tree_structure"] for tree in model["tree_info"]]
    roots, rows = np.arange(len(nodes)), []
    for node in nodes:  # the list grows by each split's children
        if "leaf_value" in node:
            rows.append((node["leaf_value"], LEAF, False, 0))
            continue
        # LightGBM reads NaN as zero in a feature that had none in training.
        nan_goes_left = node["default_left"] if node["missing_type"] == "NaN" else node["threshold"] >= 0
        rows.append((node["threshold"], node["split_feature"], not nan_goes_left, len(nodes)))
        nodes += [node["left_child"], node["right_child"]]
    return np.array(rows, _NODE), roots


def kernel() -> Callable[..., None]:
    return compiled(_make_entry, (_NODE, np.dtype(np.intp), np.dtype(float), np.dtype(float)))


def _make_entry(digest: str) -> Callable[..., None]:
    def predict(nodes: Table, roots: Ints, features: Floats, predicted: Floats) -> None:
        _ = digest  # see `compiled`
        rows = features.reshape(len(predicted), -1)
        for root in roots:
            for row in range(len(rows)):
                node = nodes[root]
                while node.feature != LEAF:
                    value = rows[row, node.feature]
                    node = nodes[node.left + (node.nan_goes_right if np.isnan(value) else value > node.value)]
                predicted[row] += node.value

    return predict
