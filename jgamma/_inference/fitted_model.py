"""Estimates with their model and data: the methods that a model overrides, and saving."""

from typing import Any, ClassVar, Self

import numpy as np

from jgamma._data import read_flag
from jgamma._inference.bayes.priors import DefaultPrior, coordinate_priors
from jgamma._inference.estimates import Estimates
from jgamma._inference.problem import Problem
from jgamma._inference.saved import decode_estimates, encode_estimates
from jgamma._io import Document, file


class FittedModel(Estimates):
    """Estimates that can rebuild their likelihood and be saved. A `Posterior` needs no more."""

    _kind: ClassVar[str]  # the name of a subclass in a saved file
    _kinds: ClassVar[dict[str, type["FittedModel"]]] = {}  # the subclasses by that name

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_kind" in vars(cls):
            cls._kinds[cls._kind] = cls

    def save(self, path: file.PathLike, data: bool = False) -> None:
        """Write the fit as JSON, atomically, for `jgamma.load`.

        Parameters
        ----------
        data : bool
            Whether to keep the fitted rows and their labels, for residuals, profiles, `robust` and
            the like. Otherwise a regression keeps only what it needs to predict for new rows.
            A column or a series always keeps its values.

        Raises
        ------
        ValueError
            If `jgamma.load` would refuse the file. Any old file is then left as it was.
        """
        content = self._to_save(read_flag("data", data))._content()
        with file.refusing("cannot save this fit"):
            self._check_loadable(content)
        file.write(path, self._kind, content)

    def _problem(self) -> Problem:
        """The model's problem on the fitted data, without the user's fixed parameters."""
        raise NotImplementedError

    def _problem_at_estimates(self) -> Problem:
        """The problem that was maximized, starting from the estimates."""
        problem = self._problem()
        values = {str(n): x for n, x in self.params.items() if n not in problem.fixed_by_model}
        return self._with_fixed(problem.at(problem.with_fixed(values).start))

    def _with_fixed(self, problem: Problem) -> Problem:
        """The problem with the parameters that the user fixed in this fit."""
        names = [name for name in self.fixed if name not in problem.fixed_by_model]
        return problem.with_fixed({name: self.params[name] for name in names})

    def _problem_to_sample(self) -> Problem:
        """The problem for NUTS: from the estimates if they converged, else from its own start."""
        return self._problem_at_estimates() if self.converged else self._with_fixed(self._problem())

    def _problem_to_score(self) -> Problem:
        """The problem whose likelihood has the rows' terms at a posterior's coordinates."""
        return self._problem()

    def _completed(self, coordinates: np.ndarray, seed: int) -> np.ndarray:
        """The draws' coordinates, with draws of whatever the likelihood had integrated out."""
        return coordinates

    def _default_priors(self, problem: Problem) -> dict[str, DefaultPrior]:
        """A prior for each parameter of `_problem`. They replace any penalty."""
        return coordinate_priors(problem)

    def _other_priors(self) -> list[str]:
        """Lines that describe the priors of whatever is not among `params`."""
        return []

    def _extend_priors(self, priors: Any) -> Any:
        """The user's priors, with any defaults that `_default_priors` cannot express."""
        return priors

    def _scored_rows(self, problem: Problem) -> np.ndarray:
        """Which rows of the data have a term in the log-likelihood."""
        return problem.used

    @property
    def _coordinate_count(self) -> int:
        return len(self._problem().start)

    def _to_save(self, data: bool) -> Self:
        return self if data else self._without_rows()

    def _without_rows(self) -> Self:
        """The fit with no more of its data than its predictions need."""
        return self

    def _content(self) -> Document:
        """The JSON of the fit. A subclass adds its own fields."""
        return encode_estimates(self)

    @classmethod
    def _fields_from(cls, content: Document) -> dict[str, Any]:
        """The inverse of `_content`, as arguments of the constructor."""
        return decode_estimates(content)

    @classmethod
    def _check_loadable(cls, content: Document) -> None:
        """Raise if `load` would refuse this content."""
        cls._fields_from(content)
