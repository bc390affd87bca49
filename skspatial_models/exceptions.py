"""The package's warnings, by kind, so that each kind can be filtered.

A search that stops short of an optimum gives scikit-learn's ``ConvergenceWarning``
instead, and a score without rows its ``UndefinedMetricWarning``.
"""

__all__ = [
    "ApproximationWarning",
    "CoordinateWarning",
    "DegenerateDataWarning",
    "IgnoredArgumentWarning",
    "MisspecificationWarning",
    "NoStructureWarning",
    "NumericalWarning",
    "OutlierWarning",
    "RepeatedSitesWarning",
    "SpatialModelWarning",
]


class SpatialModelWarning(UserWarning):
    """The base of every warning class in this module.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models import KrigingRegressor
    >>> from skspatial_models.exceptions import SpatialModelWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", SpatialModelWarning)
    ...     model = KrigingRegressor().fit([[0], [1], [2], [4]], [7, 7, 7, 7])
    """


class ApproximationWarning(SpatialModelWarning):
    """An approximation is poor for this input.

    Such as the quadrature over a very large block, Lindley's expansion, or an
    asymptotic interval from a small sample.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import ApproximationWarning
    >>> warnings.simplefilter("error", ApproximationWarning)
    """


class CoordinateWarning(SpatialModelWarning):
    """The coordinates or the times may not be what they are taken for.

    Such as degrees under the Euclidean metric, latitude before longitude, targets far
    from all the data, a depth left as a covariate, or naive times after zoned ones.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import CoordinateWarning
    >>> warnings.simplefilter("error", CoordinateWarning)
    """


class DegenerateDataWarning(SpatialModelWarning):
    """The data cannot determine a part of the model, which is dropped or held.

    Such as a constant `y`, collinear trend terms, sites on a line, mostly tied
    values, or a level of a factor that was unseen at `fit`.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import DegenerateDataWarning
    >>> warnings.simplefilter("ignore", DegenerateDataWarning)
    """


class IgnoredArgumentWarning(SpatialModelWarning):
    """A splitter was given `groups`, which it does not use.

    Any other argument without an effect raises an error.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import IgnoredArgumentWarning
    >>> warnings.simplefilter("ignore", IgnoredArgumentWarning)
    """


class MisspecificationWarning(SpatialModelWarning):
    """The data contradict an assumption of the model.

    Such as equal means, a common scale, stationarity, a variance that was held, or an
    offset that leaves zeros far below the other values.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import MisspecificationWarning
    >>> warnings.simplefilter("error", MisspecificationWarning)
    """


class NoStructureWarning(SpatialModelWarning):
    """The data show no spatial correlation: the fit is a pure nugget effect.

    Predictions are then little more than the trend.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import NoStructureWarning
    >>> warnings.simplefilter("ignore", NoStructureWarning)
    """


class NumericalWarning(SpatialModelWarning):
    """Floating-point arithmetic limits the result.

    Such as a jitter added to a nearly singular matrix, or a mean that overflows.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import NumericalWarning
    >>> warnings.simplefilter("ignore", NumericalWarning)
    """


class OutlierWarning(SpatialModelWarning):
    """A few rows have a gross value, a remote site, or a code for "no data".

    The message names them by position, counting from 0.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import OutlierWarning
    >>> warnings.simplefilter("error", OutlierWarning)
    """


class RepeatedSitesWarning(SpatialModelWarning):
    """Several rows share a site where only one value is possible.

    A fit then averages them, as it does copies, and a map shows the last.

    Examples
    --------
    >>> import warnings
    >>> from skspatial_models.exceptions import RepeatedSitesWarning
    >>> warnings.simplefilter("ignore", RepeatedSitesWarning)
    """
