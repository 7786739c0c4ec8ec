"""The user's own table of means: the controls that say what it is, shown as far as they bear on it."""

from compute.estimates import Means
from compute.readers.means import KINDS, LAYOUTS, MeansColumns, read_means
from explorer.pages.own_data import AUTOMATIC, OwnData
from explorer.pages.page import Layout, Page
from explorer.plots.scene import Scene
from explorer.settings.fields import Option, Text

_ROLES = {
    "label": "Label or group",
    "value": "Value",
    "error": "Standard error",
    "variance": "Variance",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "margin": "Margin of error",
    "sd": "Standard deviation",
    "size": "Size or trials",
    "failures": "Failures",
    "df": "Degrees of freedom",
    "guess": "Guess",
}
_SETTINGS = (
    Option(
        "layout",
        "Layout",
        AUTOMATIC | {name: next(kind.title for kind in KINDS if kind.layout == name) for name in LAYOUTS},
        private=True,
        help="The kind of table. The first sentence of the report says which was found.",
    ),
    Option(
        "scale",
        "Estimates are",
        AUTOMATIC | {"plain": "plain numbers", "ratio": "ratios"},
        private=True,
        help="Odds, risk and hazard ratios are analysed as logs, and their standard errors are those of the logs.",
    ),
    Text("level", "Table's level, %", private=True, help="Of its limits or margins of error; the US Census uses 90."),
    Text("trials", "Trials in every row", private=True, help="For counts of successes with no column of trials."),
)
_WHILE_UNKNOWN = ("label", "value", "error", "trials")


class MeansTable:
    """The slot for a table of means."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._own = OwnData(page, _ROLES, _SETTINGS)

    @property
    def content(self) -> bytes | None:
        """The file, once there is one."""
        return self._own.content

    def controls(self) -> Layout:
        """Those of the layout that was chosen, or else of the kind that was found."""
        page = self._page
        stated = [name for kind in KINDS if kind.layout == page["layout"] for name in kind.takes]
        relevant = {"layout", "guess", *(stated or self._own.report.settings or _WHILE_UNKNOWN)}
        names = [field.name for field in _SETTINGS if field.name in relevant or page[field.name]]
        return self._own.controls(relevant, [names[0], *([tuple(names[1:])] if names[1:] else [])])

    def load(self, scene: Scene) -> Means | None:
        """None while there is no table, or it is being read."""
        return self._own.load(scene, read_means, lambda: (self._said(),))

    def _said(self) -> MeansColumns:
        page, own = self._page, self._own
        columns = MeansColumns._make(own.column(name) if name in _ROLES else None for name in MeansColumns._fields)
        return columns._replace(
            layout=page["layout"] or None,
            scale=page["scale"] or None,
            level=own.number("level"),
            trials=own.number("trials"),
        )
