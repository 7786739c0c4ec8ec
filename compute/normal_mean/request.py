"""A request for one set: frozen, validated and serialisable, so it is also a cache key and a job."""

from dataclasses import dataclass
from typing import Any

from scipy.special import chdtri, fdtri


@dataclass(frozen=True)
class Request:
    """The checked arguments of `confidence_set`. `Method.request` makes one."""

    method: str
    dim: int
    alpha: float
    bound: float | None
    df: int | None
    parameters: tuple[tuple[str, float | str], ...]

    def __getitem__(self, name: str) -> Any:
        """One of the method's own parameters: a number or a word, as the method declares it."""
        return dict(self.parameters)[name]

    def settings(self) -> dict[str, float | str | None]:
        """The arguments of `confidence_set` that give this request."""
        shared = {"dim": self.dim, "alpha": self.alpha, "bound": self.bound, "df": self.df}
        return {"method": self.method, **shared, **dict(self.parameters)}

    @property
    def standard_radius(self) -> float:
        """The radius d of the chi-square sphere, or with `df` of the F sphere."""
        if self.df is None:
            return float(chdtri(self.dim, self.alpha) ** 0.5)
        return float((self.dim * fdtri(self.dim, self.df, 1 - self.alpha)) ** 0.5)
