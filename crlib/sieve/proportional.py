"""Step 3 with `form="proportional"`. Under independence it is a Cox model on the bins.

There the rows are fitted directly. The flexible step 1 is used only for what dependence adds.
"""

from functools import cached_property

import numpy as np

from crlib.copulas import FAMILIES, Array, Family
from crlib.hazards.observed import Observed
from crlib.sieve.latent import Latent, Source
from crlib.sieve.reference import Reference
from crlib.sieve.twins import Leaks

#: A step lowers a log hazard that is far too high by about one, so these suffice for each other.
NEWTON_STEPS, LARGEST_EXCESS = 10, 6.0
INDEPENDENCE = FAMILIES["clayton"], 0.0


def latent_of(reference: Reference, form: str) -> Latent:
    kind = Proportional if form == "proportional" and reference.rows.controls else Latent
    return kind(reference, form)


class Proportional(Latent):
    def coefficients(self, family: Family, theta: float, leaks: Leaks) -> Array:
        return super().coefficients(family, theta, leaks) + self._anchor

    @cached_property
    def _direct(self) -> list[Observed]:
        """For each risk, the regression of the rows on its own terms."""
        terms = self.margins.features.terms
        owns = (dict(zip(x.terms, x.cosines)) for x in self.margins.layouts)
        return [self.reference.observed.refitted([own.get(x, 0) for x in terms]) for own in owns]

    @cached_property
    def _anchor(self) -> Array:
        direct = [x.regression.coefficients()[j] for j, x in enumerate(self._direct)]
        return np.concatenate(direct) - super().coefficients(*INDEPENDENCE, self.margins.leaks)

    def _improved(self, risk: int, coefficients: Array, target: Array) -> Array:
        """From least squares on to a Poisson fit, by Newton's method.

        The two differ only if the form is wrong, and it is then the second that Cox's model gives.
        """
        layout, own = self.margins.layouts[risk], self.own[risk]
        failures, ridge = self.reference.failures[:, risk], self.ridges[risk]
        for _ in range(NEWTON_STEPS):
            excess = (layout.table(coefficients)[:, None] @ own)[:, 0] - target
            fitted = failures * np.exp(np.minimum(excess, LARGEST_EXCESS))
            information = layout.information((own * fitted[:, None]) @ own.mT) + np.diag(ridge)
            score = self.margins.gradient(risk, failures - fitted, own) - ridge * coefficients
            coefficients = coefficients + np.linalg.solve(information, score)
        return coefficients

    def _in_observed(self, family: Family, theta: float) -> Array:
        return super()._in_observed(family, theta) - self._under_independence

    @cached_property
    def _under_independence(self) -> Array:
        return super()._in_observed(*INDEPENDENCE)

    def _sources(self, family: Family, theta: float) -> list[Source]:
        places = self.margins.places
        identity = np.eye(places[-1].stop)
        direct = [(x, {j: identity[:, places[j]]}) for j, x in enumerate(self._direct)]
        return super()._sources(family, theta) + direct
