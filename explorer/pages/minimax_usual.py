"""The intervals that stand beside the rules on the page for any model: the usual ones, and a served file's own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from compute.audit.usual import USUAL
from compute.minimax.descriptions import Description, Offered
from explorer.pages.page import Layout, Page
from explorer.plots import audit
from explorer.plots.minimax import RIVAL_TITLES, STYLES
from explorer.plots.picture import Style
from explorer.settings.fields import Several
from explorer.work.minimax import APPROXIMATE, PROJECTION, Problem
from explorer.work.served import MOST_PROCEDURES

_NUMBERS = tuple(map(str, range(1, MOST_PROCEDURES + 1)))
USUAL_FIELD = Several(
    "usual",
    "Usual intervals",
    {key: each.title for group in USUAL.values() for key, each in group.items()} | RIVAL_TITLES,
    ("clopper-pearson", "blaker", PROJECTION, APPROXIMATE),
    help="The textbook's intervals for this quantity, to compare with the methods above.",
)
OWN_FIELD = Several(
    "procedures", "Your procedures", dict.fromkeys(_NUMBERS, ""), _NUMBERS, help="Those of the file that was served."
)
TEXTBOOK = ("wald", "wilson", "newcombe", "garwood", PROJECTION, APPROXIMATE)  # what the view of coverage starts with
_WITH_A_NUISANCE = {
    PROJECTION: "The projection of the likelihood ratio region for all parameters: valid, but longer than need be.",
    APPROXIMATE: "The usual profile likelihood interval. Approximate: right only in large samples.",
}


class Rival(NamedTuple):
    """An interval that is not one of the page's methods. The jobs know it by its `key`."""

    key: str
    title: str
    style: Style
    promise: str

    def audit_code(self, problem: Problem) -> str:
        """Python for the `Report` of a usual interval, or of a served file's own. It follows `audit_imports`."""
        procedure = f"own[{int(self.key) - 1}]" if self.key.isdigit() else repr(self.key)
        arguments = f"{problem.alpha!r}, {problem.interest!r}, failures='miss', seed={problem.seed}"
        return f"audit({procedure}, model, {arguments})"


def audit_imports(rivals: Sequence[Rival]) -> list[str]:
    """The lines of Python that their `audit_code` needs."""
    own = [
        "own = served['procedures']",
        "own = [each if callable(each) else each[0] for each in (own.values() if hasattr(own, 'values') else own)]",
    ]
    return ["from compute.audit import audit\n", *(own if any(each.key.isdigit() for each in rivals) else ())]


class Rivals:
    """The two lists show only what suits the model and the quantity. The other ticks are kept, and do nothing."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._whole = {field.name: field for field in (USUAL_FIELD, OWN_FIELD) if field.name in page.fields}
        self._shown: dict[str, dict[str, str]] = {name: {} for name in self._whole}

    @contextmanager
    def any_allowed(self) -> Iterator[None]:
        """For a link or a lesson, which may tick what a model that is not yet loaded will offer."""
        before = {name: self._page.fields[name] for name in self._whole}
        self._page.fields |= self._whole
        try:
            yield
        finally:
            self._page.fields |= before

    def with_hidden(self, name: str, text: str) -> str:
        """What the user ticked in a list, and the ticks that it does not show."""
        if name not in self._whole:
            return text
        return ",".join([text, *(key for key in self._page[name] if key not in self._shown[name])])

    def offer_none(self) -> None:
        """There is no model to suit."""
        self._shown = {name: {} for name in self._whole}

    def controls(self) -> Layout:
        return [name for name, options in self._shown.items() if options]

    def chosen(self, model: Description, problem: Problem, projections: bool) -> list[Rival]:
        """Offer those that suit, and give the ones that are ticked."""
        quantity = problem.interest or (model.names[0] if len(model.names) == 1 else None)
        suited = [each for each in model.procedures if each.interest == quantity and problem.side == "both"]
        if problem.interest and len(model.names) > 1:
            keys = [PROJECTION, APPROXIMATE] if projections and problem.side == "both" else [APPROXIMATE]
            suited += [Offered(key, RIVAL_TITLES[key], problem.interest, _WITH_A_NUISANCE[key]) for key in keys]
        ticked = []
        for name, field in self._whole.items():
            self._shown[name] = {each.key: each.title for each in suited if each.key in field.options}
            self._page.fields[name] = replace(field, options=self._shown[name])
            ticked += self._page[name]
        return [
            Rival(key, title, STYLES.get(key) or audit.style_of(key), promise)
            for key, title, _, promise in suited
            if key in ticked
        ]
