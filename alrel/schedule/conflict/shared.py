"""Finds the bounds that are one number to the modeller: those of one indexed component that have the same value."""

from collections import defaultdict

import numpy as np

from alrel.findings.indices import component_of
from alrel.model.bounds import bounds_of, owner_name
from alrel.reformulation.chain import Chain
from alrel.runtime.arrays import Indices, Mask


def numbers_of(chain: Chain, is_wanted: Mask, can_move: Mask) -> Indices:
    """Returns a label for each of the problem's bounds. A wanted one has the same as all that share its number.

    A zero is a sign or a balance, and not one number.
    """
    model = chain.model
    labels = np.arange(is_wanted.size).reshape(is_wanted.shape)
    m = len(model.constraint_lower)
    bounds = bounds_of(model)
    for side, values in enumerate(bounds):
        is_free = can_move[side, chain.bounds] & (values != 0)
        is_candidate = is_free & np.isin(values, values[is_free & is_wanted[side, chain.bounds]])
        members = defaultdict(list)
        for place in np.flatnonzero(is_candidate).tolist():
            is_equation = bounds[0, place] == bounds[1, place]
            members[place < m, is_equation, component_of(owner_name(model, place)), values[place]].append(place)
        for places in members.values():
            labels[side, chain.bounds[places]] = labels[side, chain.bounds[places[0]]]
    return labels
