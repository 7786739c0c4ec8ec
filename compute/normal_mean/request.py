"""A request for one set: frozen, validated and serialisable, so it is also a cache key and a job."""

from dataclasses import dataclass
from typing import Any

from scipy.special import chdtri, fdtri

from compute._checks import ALPHA, NotApplicableError
from compute.errors import InputError
from compute.normal_mean.method import BOUND, DF, DIM, Method


@dataclass(frozen=True)
class Request:
    method: str
    dim: int
    alpha: float
    bound: float | None
    df: int | None
    parameters: tuple[tuple[str, Any], ...]

    @classmethod
    def checked(
        cls, method: Method, /, *, dim: Any, alpha: Any, bound: Any = None, df: Any = None, **given: Any
    ) -> "Request":
        dim, alpha = DIM.check(dim), ALPHA.check(alpha)
        bound = None if bound is None else BOUND.check(bound)
        df = None if df is None else DF.check(df)
        names = [parameter.name for parameter in method.parameters]
        for name in given.keys() - names:
            takes = ", ".join(["dim", "alpha", "bound", *(["df"] if method.dfs else []), *names])
            raise InputError(f"{method.name} has no parameter {name[:40]!r}; it takes {takes}")
        parameters = tuple((p.name, p.check(given.get(p.name, p.default_for(dim)))) for p in method.parameters)
        _check_applies(method, dim, bound, df)
        return cls(method.name, dim, alpha, bound, df, parameters)

    def __getitem__(self, name: str) -> Any:
        return dict(self.parameters)[name]

    def settings(self) -> dict[str, Any]:
        """The arguments of `confidence_set` that give this request."""
        shared = {"method": self.method, "dim": self.dim, "alpha": self.alpha, "bound": self.bound, "df": self.df}
        return shared | dict(self.parameters)

    @property
    def standard_radius(self) -> float:
        if self.df is None:
            return float(chdtri(self.dim, self.alpha) ** 0.5)
        return float((self.dim * fdtri(self.dim, self.df, 1 - self.alpha)) ** 0.5)


def _check_applies(method: Method, dim: int, bound: float | None, df: int | None) -> None:
    name, (least, most) = method.name, method.dims
    if not least <= dim <= most:
        raise NotApplicableError(f"{name} needs dim from {least} to {most}, not {dim}: {method.why_dims}")
    if df is not None:
        if method.dfs is None:
            raise NotApplicableError(f"{name} is defined for known variance only, so it takes no df")
        if not method.dfs[0] <= df <= method.dfs[1]:
            raise NotApplicableError(f"{name} needs df from {method.dfs[0]} to {method.dfs[1]}, not {df}")
        if bound is not None:
            raise NotApplicableError(
                "bound and df cannot be used together: a bound counts standard deviations, "
                "and df says that the standard deviation is unknown"
            )
    if method.needs_bound and bound is None:
        raise NotApplicableError(f"{name} needs a bound: it is built for a mean known to lie in a ball")
