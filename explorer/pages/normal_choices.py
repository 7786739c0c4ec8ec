"""Settings of the normal-mean page that exclude one another. The latest choice stands, and the others give way."""

import math
from collections.abc import Sequence

from compute.normal_mean.method import Method
from compute.normal_mean.registry import METHODS, make_request
from explorer.pages.page import Page

EXAMPLE = "eight-schools"  # what the intervals are of, until the user chooses


def _titles(names: Sequence[str]) -> str:
    return ", ".join(METHODS[name].title for name in names)


class Choices:
    """Each change that it makes is announced. It writes values directly, so that one change leads to no other."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._set_aside: list[str] = []  # methods that were unticked here, and come back when they apply
        self._lent_data = False
        self._data_is_new = False
        self._data_df: int | None = None

    def follow(self, name: str, before: object) -> None:
        """The user has changed this setting from `before`."""
        page = self._page
        if name == "methods" and isinstance(before, tuple):
            for added in (each for each in page["methods"] if each not in before):
                self._make_room_for(METHODS[added])
        elif name == "view":
            self._lend_data()
        elif name == "data":
            self._lent_data = False
            self._data_is_new = True
            self._data_df = None
            if page["data"] == "none" and page["view"] == "intervals":
                self._change("view", "sets", "Intervals need data, so this is the view of the sets.")
        elif name == "unknown_variance" and page[name]:
            self._change("bounded", False, "Turned off Known bound, which counts in known standard deviations.")
        elif name == "bounded" and page[name]:
            self._need_known_variance("A bound")
        if name in ("methods", "bounded", "unknown_variance") or (name in ("data", "view") and self._free):
            self._sort_methods(name)
        if self._free and page["least_radius"]:
            self._limit_least_radius()
        if page["view"] == "sampling" and page["bounded"] and page["gamma"] > page["bound"]:
            self._change("gamma", page["bound"], f"The truth must lie within the bound, so γ is {page['bound']:g}.")

    def _limit_least_radius(self) -> None:
        page = self._page
        df = page["df"] if page["unknown_variance"] else None
        standard = make_request("standard", dim=page["dim"], alpha=page["alpha"], df=df).standard_radius
        if page["least_radius"] > standard:
            most = math.floor(1000 * standard) / 1000
            self._change("least_radius", most, f"The least radius cannot pass the standard one, so it is {most:g}.")

    def meet_data(self, df: int | None) -> None:
        """Whether data have an estimated variance is known only once they are read."""
        self._data_df = df
        if self._data_is_new:
            self._data_is_new = False
            if self._page["bounded"]:
                self._need_known_variance("A bound")
            self._sort_methods("data")

    @property
    def _free(self) -> bool:
        return self._page["data"] == "none"

    @property
    def _estimated(self) -> bool:
        return self._page["unknown_variance"] if self._free else self._data_df is not None

    def _change(self, name: str, value: object, why: str) -> None:
        if self._page[name] != value:
            self._page.values[name] = value
            self._page.errors.pop(name, None)
            self._page.notify(why)

    def _need_known_variance(self, who: str) -> None:
        if self._free:
            self._change("unknown_variance", False, f"{who} needs a known σ, so Unknown σ is now off.")
        elif self._estimated:
            self._change("bounded", False, "These data estimate their σ, and a bound needs a known one.")

    def _make_room_for(self, method: Method) -> None:
        page = self._page
        if method.dfs is None or method.needs_bound:
            self._need_known_variance(method.title)
        if method.needs_bound and not self._estimated:
            self._change(
                "bounded", True, f"{method.title} needs a bound, so Known bound is now on: |θ| ≤ {page['bound']:g}."
            )
        if not self._free:
            return
        self._keep_within("dim", method.dims, method)
        if method.dfs and page["unknown_variance"]:
            self._keep_within("df", method.dfs, method)

    def _keep_within(self, name: str, limits: tuple[int, int], method: Method) -> None:
        least, most = limits
        value, label = min(max(self._page[name], least), most), self._page.fields[name].label
        self._change(name, value, f"{label} is now {value}, because {method.title} takes {least} to {most}.")

    def _applies(self, name: str) -> bool:
        method = METHODS[name]
        return (self._page["bounded"] or not method.needs_bound) and (method.dfs is not None or not self._estimated)

    def _sort_methods(self, changed: str) -> None:
        page = self._page
        leaving = [name for name in page["methods"] if not self._applies(name)]
        back = [name for name in self._set_aside if self._applies(name) and changed != "methods"]
        kept = {*page["methods"], *back} - set(leaving)
        if leaving and not kept:
            kept = {"standard"}
        self._set_aside = [name for name in METHODS if name in (*self._set_aside, *leaving) and name not in kept]
        page.values["methods"] = tuple(name for name in METHODS if name in kept)
        if leaving:
            lack = "an estimated σ" if self._estimated else "no bound"
            page.notify(f"Unticked {_titles(leaving)}: not defined with {lack}.")
        if back:
            page.notify(f"Ticked {_titles(back)} again.")

    def _lend_data(self) -> None:
        page = self._page
        if page["view"] == "intervals" and self._free:
            self._change("data", EXAMPLE, "This is an example. Choose another, or your own table, under Data.")
            self._lent_data = self._data_is_new = True
        elif page["view"] != "intervals" and self._lent_data:
            page.values["data"] = "none"
            self._lent_data = False
