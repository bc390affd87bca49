"""A fitted copula, from the user's rows and units to the field's and back."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.checks import check_enough_rows
from .._core.columns import Inputs
from .._core.survey import Survey
from .._core.types import Array, Indices
from .._core.work import Workers
from ._field import Field
from ._kernel import CopulaKernel
from ._law import CopulaLaw, ResidualLaw
from ._pairwise import PairwiseLaw
from ._scale import Scale
from ._settings import Settings


@dataclass(frozen=True, eq=False)
class CopulaModel:
    scale: Scale
    field: Field
    survey: Survey
    """The training rows, before any averaging."""
    positions: Indices
    """Where in the survey each of the user's rows is."""

    @classmethod
    def given(
        cls,
        survey: Survey,
        positions: Indices,
        scale: Scale,
        kernel: CopulaKernel,
        settings: Settings,
    ) -> "CopulaModel":
        rows = survey
        if kernel.nugget == 0 and survey.has_repeats:
            if settings.nugget == 0 or not survey.repeats_agree:
                survey.warn_of_averaging(exact=False)
            rows = survey.averaged()
        residuals = scale.residuals(rows.inputs, rows.y)
        field = Field(kernel, rows.inputs.points, residuals, settings).jittered()
        field.kernel.warn_of_jitter()
        return cls(scale, field, survey, positions)

    def law(self, inputs: Inputs, workers: Workers) -> CopulaLaw:
        return CopulaLaw(
            partial(self._law_at, inputs.points),
            self.field.chunks(inputs.points, workers),
            self.scale.drift(inputs),
            self.scale.transform,
            workers,
        )

    def _law_at(self, points: Array, part: Indices) -> ResidualLaw:
        return self.field.law(points[part])

    def leave_one_out_law(self, workers: Workers) -> CopulaLaw:
        survey, field = self.survey, self.field
        check_enough_rows(len(field), 2, "at distinct sites to leave one out")
        drift = self.scale.drift(survey.inputs)
        rows, mates = self.positions, np.full(len(survey), np.nan)
        if len(field) < len(survey):
            # Without a nugget, the mean of a row's mates at its site settles its value.
            repeated, others, _ = survey.replicates()
            mates[repeated] = self.scale.transform.forward(others) - drift[repeated]
            rows = survey.site[rows]
        mates = mates[self.positions]
        alone = np.flatnonzero(np.isnan(mates))
        parts = [
            alone[part] for part in field.chunks(field.points[rows[alone]], workers)
        ]
        if len(alone) < len(rows):
            parts.append(np.flatnonzero(~np.isnan(mates)))
        law_of = partial(self._left_out_law, rows, mates)
        return CopulaLaw(
            law_of, parts, drift[self.positions], self.scale.transform, workers
        )

    def _left_out_law(self, rows: Indices, mates: Array, part: Indices) -> ResidualLaw:
        """In a part, either every row has mates or none does."""
        if np.isnan(mates[part[0]]):
            return self.field.left_out_law(rows[part])
        return PairwiseLaw(weights=np.ones((len(part), 1)), atoms=mates[part, None])

    def draw(
        self, inputs: Inputs, n_draws: int, rng: np.random.Generator, workers: Workers
    ) -> Array:
        residuals = self.field.draw(inputs.points, n_draws, rng, workers)
        return self.scale.transform.inverse(
            residuals + self.scale.drift(inputs)[:, None]
        )
