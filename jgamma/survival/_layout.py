"""The layout of a survival model."""

from dataclasses import dataclass

from jgamma._formula_fit import RegressionLayout
from jgamma.survival._cohort import SurvivalCohort
from jgamma.survival._mixed_cohorts import PopulationCohort, QuadratureCohort

FAMILY_NAMES = ("gengamma", "weibull", "gamma", "lognormal", "exponential")


@dataclass(frozen=True, eq=False)
class SurvivalLayout(RegressionLayout):
    """A layout whose predictors are mu, log sigma and q."""

    rivals = FAMILY_NAMES
    remedies = (
        "If a group has no events, merge or drop it. If all events lie in one or two intervals, "
        "they cannot determine sigma.",
        "Use fewer terms, or a simpler family such as 'exponential'.",
    )

    @property
    def cohort_type(self) -> type[SurvivalCohort]:
        if self.blocks.has_frailty:
            return QuadratureCohort
        return PopulationCohort if self.blocks.groups else SurvivalCohort
