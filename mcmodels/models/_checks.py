"""The methods of Results that look at the raw data: diagnostics, remedies and plots of the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._errors import DesignError

if TYPE_CHECKING:
    from ..diagnostics import Diagnostics


class Checks:
    """The part of Results that needs the raw data."""

    def diagnostics(self, *, order: Any = None, alpha: float = 0.05) -> Diagnostics:
        """Check the premises of the analysis.

        Parameters
        ----------
        order : str or array-like, optional
            The run order, for a test of serial correlation: a column of the data, or a value for each row.
        alpha : float
            The level at which a premise is called doubtful, and a residual an outlier.

        Returns
        -------
        Diagnostics
        """
        raise DesignError("Diagnostics need the raw data, in a model that mcmodels has fitted.")
