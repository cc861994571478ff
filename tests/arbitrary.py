"""What the property-based tests share."""

import os
from copy import deepcopy

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st


def seeded(examples):
    """The same examples in every run. ORBSWARM_EXAMPLES=100 tries a hundred times as many."""
    return settings(
        max_examples=examples * int(os.environ.get("ORBSWARM_EXAMPLES", "1")),
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.explicit, Phase.generate, Phase.shrink],
        suppress_health_check=[HealthCheck.too_slow],
    )


def nested(leaves, keys):
    return st.recursive(
        leaves,
        lambda inner: st.lists(inner, max_size=4) | st.dictionaries(keys, inner, max_size=3),
        max_leaves=8,
    )


def paths_in(tree):
    """The way to everything within nested lists and dictionaries."""
    if isinstance(tree, dict | list):
        for step, branch in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield (step,)
            yield from ((step, *path) for path in paths_in(branch))


def changed(tree, path, value):
    branch = tree = deepcopy(tree)
    for step in path[:-1]:
        branch = branch[step]
    branch[path[-1]] = value
    return tree
