"""How finely each kind of model is resolved, by its number of parameters.

All lengths are in standard errors. A game's steps are the widest at which its value moved by under 0.3% when they
were halved, and the ranges of sizes keep a solve within seconds (a black box: tens of seconds) on two cores.
"""

from typing import NamedTuple

from compute.minimax.space.grids import Density


class Resolution(NamedTuple):
    """The spacings and greatest sizes of the grids on which one kind of model is fitted, calibrated and optimised."""

    atoms: Density  # of the prior
    nulls: Density  # for the integral that is a set's size
    patch: int  # the most atoms of a game on part of a space that is too large for those grids
    box: float  # the side of the largest box. Larger ones share draws better; smaller ones waste fewer
    net: float  # between the points over which a likelihood is maximised; a step h loses about k h^2 / 24 of it
    table_step: float  # between critical values, before a table is refined
    table_nodes: int  # the most in one block of a box
    spread_varies: bool = False  # whether a parameter may scale the errors, and so the lengths of the others


_GAUSSIAN = {
    1: Resolution(
        atoms=Density(step=0.25, least=41, most=1000, widest=1.0),
        nulls=Density(step=0.1, least=200, most=2000, widest=0.7),
        patch=600,
        box=16,
        net=0.05,
        table_step=0.2,
        table_nodes=257,
    ),
    2: Resolution(
        atoms=Density(step=1.0, least=170, most=8000, widest=1.5),
        nulls=Density(step=0.7, least=700, most=6500, widest=1.2),
        patch=3000,
        box=14,
        net=0.5,
        table_step=1.0,
        table_nodes=300,
    ),
    3: Resolution(
        atoms=Density(step=1.0, least=250, most=1100, widest=2.5),
        nulls=Density(step=0.7, least=1400, most=3200, widest=1.6),
        patch=2000,
        box=8,
        net=1.0,
        table_step=2.0,
        table_nodes=400,
    ),
}
_BLACK_BOX = {
    1: Resolution(
        atoms=Density(step=0.4, least=17, most=200, widest=1.5),
        nulls=Density(step=0.2, least=60, most=400, widest=1.0),
        patch=150,
        box=12,
        net=0.04,
        table_step=0.4,
        table_nodes=65,
    ),
    2: Resolution(
        atoms=Density(step=1.0, least=81, most=700, widest=2.0),
        nulls=Density(step=0.7, least=300, most=1400, widest=1.4),
        patch=600,
        box=13,
        net=0.45,
        table_step=1.5,
        table_nodes=170,
    ),
    3: Resolution(
        atoms=Density(step=1.2, least=125, most=400, widest=3.0),
        nulls=Density(step=0.8, least=700, most=1400, widest=1.8),
        patch=500,
        box=6,
        net=0.8,
        table_step=2.0,
        table_nodes=130,
    ),
}
# Sums over a support cost little and have no Monte Carlo error to mask a coarse grid, so they are resolved more finely.
_EXACT = {
    1: _BLACK_BOX[1]._replace(
        atoms=Density(step=0.1, least=61, most=400, widest=1.0),
        nulls=Density(step=0.01, least=1000, most=3000, widest=0.5),
        net=0.005,
    ),
    2: _BLACK_BOX[2]._replace(net=0.15),
    3: _BLACK_BOX[3]._replace(net=0.5),
}


def gaussian_resolution(count: int) -> Resolution:
    """With over three parameters a table's nodes do not share draws, so nothing is gained by small boxes."""
    return _GAUSSIAN[count] if count <= 3 else _GAUSSIAN[3]._replace(box=16, table_nodes=250)


def sampled_resolution(count: int, exact: bool) -> Resolution:
    return (_EXACT if exact else _BLACK_BOX)[min(count, 3)]._replace(spread_varies=True)
