"""The targets and their nearest rivals, with all that it takes to find the lift of any list among them.

For a list P that is c_P . G[P, P]^-1 y_P, with G = M + I / strength, as in `schur.py`. The page's editor solves it.
"""

import math

import numpy as np
import pyarrow as pa

from opinion_spark.engines.base import Names, Places
from opinion_spark.selection.campaign import Campaign
from opinion_spark.selection.columns import KeptColumns
from opinion_spark.selection.constraints import Groups, Picks, labels_of, slots_of
from opinion_spark.selection.gains import PROOF_ACCURACY
from opinion_spark.selection.schur import SchurComplement

# Their matrix is 1.1 MB of the page.
MOST_CANDIDATES = 320

# The table `candidates`. `inverse` is the node's row of G, in the table's order. `least` and `most` are the quotas of
# its group, and are null where there is none.
COLUMNS = pa.schema(
    {
        **dict.fromkeys(("name", "group"), pa.string()),
        **dict.fromkeys(("cost", "least", "most", "headroom", "influence"), pa.float64()),
        "inverse": pa.list_(pa.float64()),
    }
)


def solved(picks: Picks, kept: KeptColumns, wanted: Names, spare: int) -> pa.Table:
    """The targets, the `wanted` nodes, and then the solved nodes that would add most.

    In memory, a small graph's columns cost next to nothing, so there the best are solved until there are `spare`.
    """
    places = np.array([kept.places[name] for name in picks.names])
    first = [kept.places[name] for name in dict.fromkeys([*picks.names, *wanted]) if name in kept.places]
    others = np.setdiff1d(np.arange(len(kept.pool)), first)
    others = others[np.argsort(-SchurComplement(kept, places).gains(others).high, kind="stable")]
    is_solved = kept.index[others] >= 0
    room = spare - len(first) - int(is_solved.sum()) if picks.campaign.engine.name == "memory" else 0
    chosen = np.concatenate([first, others[is_solved], others[~is_solved][: max(room, 0)]])[:MOST_CANDIDATES]
    if len(unsolved := chosen[kept.index[chosen] < 0]):
        kept.solve(unsolved, max(PROOF_ACCURACY, kept.state.accuracy))
    return _table(picks, kept, chosen)


def _table(picks: Picks, kept: KeptColumns, places: Places) -> pa.Table:
    campaign, names, quotas = picks.campaign, [kept.pool[place] for place in places], picks.budget.quotas
    columns = {
        **dict.fromkeys(COLUMNS.names, [None] * len(names)),
        "name": names,
        "cost": np.ones(len(names)) if campaign.costs is None else campaign.engine.gather(names, campaign.costs)[0],
        "headroom": kept.headroom[places],
        "influence": kept.influence[places],
        "inverse": list(kept.rows[np.ix_(kept.index[places], places)] + np.diag(kept.resistance[places])),
    }
    if quotas is not None:
        slots = slots_of(campaign, quotas.groups, names)
        columns["least"] = quotas.least[slots]
        columns["most"] = pa.array(quotas.most[slots], mask=quotas.most[slots] == math.inf)
    return pa.table(columns, COLUMNS)


def with_groups(table: pa.Table | None, campaign: Campaign, groups: Groups | None) -> pa.Table:
    """The table as it is stored. It is empty if the list has no columns."""
    if table is None or groups is None:
        return COLUMNS.empty_table() if table is None else table
    own = labels_of(campaign, groups, table["name"].to_pylist())
    return table.set_column(COLUMNS.names.index("group"), "group", pa.array(own, pa.string()))
