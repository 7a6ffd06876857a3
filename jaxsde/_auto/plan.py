"""What `autofit` may choose, and the call that each choice stands for."""

from typing import Any, NamedTuple

from .._diagnostics.cures import HAC, MOMENTS, SERIES, Cure
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.holder import Holder
from .._model.sde import SDE


class Plan(NamedTuple):
    """The changes to a plain fit of the user's model."""

    cures: tuple[Cure, ...] = ()
    lam: float | str = 0.0
    exact: tuple[str, ...] = ()  # entries of the error that are held at zero
    seemed_noisy: bool = False  # before the series had their own values, which hide that

    def adding(self, cure: Cure, **fields: Any) -> "Plan":
        """The scheme comes first, whenever it is chosen."""
        cures = (cure, *self.cures) if cure is MOMENTS else (*self.cures, cure)
        return self._replace(cures=cures, **fields)

    def model(self, model: SDE) -> SDE:
        for cure in self.cures:
            model = cure.change(model) if cure.change else model
        return model

    @property
    def likelihood(self) -> Likelihood:
        return Holder(self.lam) if self.lam else GAUSSIAN  # type: ignore[call-arg]

    @property
    def cov(self) -> str | None:
        return "series" if SERIES in self.cures else "hac" if HAC in self.cures else None

    def options(self, given: dict[str, Any]) -> dict[str, Any]:
        options = given | ({"cov": self.cov} if self.cov else {})
        if self.exact:
            options["fixed"] = {**given.get("fixed", {}), **dict.fromkeys(self.exact, 0.0)}
        return options

    def call(self, given: dict[str, Any]) -> str:
        """In Python, with the user's own arguments under their names."""
        methods = "".join(cure.code.removeprefix("model") for cure in self.cures if cure.change)
        options = {name: name for name in given} | ({"cov": f'"{self.cov}"'} if self.cov else {})
        if self.exact:
            own = ["**fixed"] if "fixed" in given else []
            held = [*own, *(f'"{name}": 0' for name in self.exact)]
            options["fixed"] = f"{{{', '.join(held)}}}"
        likelihood = [f"js.Holder({self.lam})"] if self.lam else []
        keywords = [f"{name}={code}" for name, code in options.items()]
        return f"js.fit({', '.join([f'model{methods}', 'path', *likelihood, *keywords])})"
