"""`covariance`: the errors of a result of `least_squares`."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.sparse.linalg import LinearOperator

from .._solve.constraints import row_norms
from .._solve.inverse import Matrix, inverse_gram, rank_of
from .results import MOST_DENSE_PLACES, Result

# A J with more columns, and with under this share of entries, is factored as a sparse matrix.
_FEW_COLUMNS, _SPARSE_SHARE = 200, 0.1


def covariance(
    result: OptimizeResult,
    indices: ArrayLike | slice | None = None,
    *,
    absolute_sigma: bool = False,
) -> np.ndarray:
    """The covariance of the unknowns in a result of `least_squares`, ours or SciPy's.

    It is ``inv(J.T @ J)`` for ``J = result.jac``, times the variance of the residuals,
    ``2 * result.cost / (m - n)`` for m residuals and n unknowns. A sparse J stays sparse, so a few
    unknowns of a large problem take about as long as one step of its fit. It allows for the
    equalities among the fit's `constraints`, but ignores inequalities, as it does bounds.

    With SciPy's result, an undetermined unknown may wrongly get a finite error if the unknowns are
    over 10,000 times the distances between them, as map coordinates are. Subtract an origin then.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult
        What `least_squares` returned.
    indices : int, sequence of int, slice or mask, optional
        The unknowns that are wanted; by default all.
    absolute_sigma : bool
        Whether the residuals are already divided by their standard errors, so that their variance
        is 1.

    Returns
    -------
    ndarray, shape (k, k)
        For the k unknowns in the order given. The standard errors are the roots of its diagonal. An
        unknown that the residuals leave open, such as a place in a scene that may be moved as a
        whole, has an infinite row and column. One that equal bounds fix has zeros.

    Examples
    --------
    Only the sum of the last two unknowns matters here.

    >>> import numpy as np
    >>> from quasifit import covariance, least_squares
    >>> t = np.arange(5.0)
    >>> result = least_squares(lambda x: x[0] * t + x[1] + x[2] - [1, 3, 4, 8, 9], [0, 0, 0])
    >>> np.sqrt(covariance(result, absolute_sigma=True).diagonal()).round(3)
    array([0.316,   inf,   inf])
    """
    J = _jacobian_of(result)
    m, n = J.shape
    wanted = _read_indices(indices, n)
    if not result.get("success", True):
        message = "The fit did not converge, so its covariance may mean little."
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    error, fixed = result._accuracy() if isinstance(result, Result) else (None, None)
    is_free = np.ones(n, bool) if fixed is None else ~fixed
    has_error = is_free[wanted]
    whole = np.zeros((len(wanted), len(wanted)))
    if not has_error.any():
        return whole
    J = J if is_free.all() else J[:, np.flatnonzero(is_free)]
    places = (np.cumsum(is_free) - 1)[wanted[has_error]]
    A = vars(result).get("_equalities") if isinstance(result, Result) else None
    A = None if A is None or not A.shape[0] else A[:, np.flatnonzero(is_free)]
    part = inverse_gram(J, np.asarray(result["x"], float)[is_free], places, error, A)
    if not absolute_sigma:
        freedom = m - J.shape[1] + (0 if A is None else rank_of(A, row_norms(J.T, np.ones(m))))
        part[np.isfinite(part)] *= 2 * result["cost"] / max(freedom, 1)
        part[...] = part if freedom > 0 else np.inf
    whole[np.ix_(has_error, has_error)] = part
    return whole


def _jacobian_of(result: OptimizeResult) -> Matrix:
    if not (isinstance(result, dict) and all(key in result for key in ("jac", "cost", "x"))):
        raise TypeError(
            "`result` must come from least_squares, with `jac`, `cost` and `x`, but is a "
            f"{type(result).__name__} without them."
        )
    J = result["jac"]
    if isinstance(J, LinearOperator):
        if math.prod(J.shape) > MOST_DENSE_PLACES:
            raise ValueError(
                f"`result.jac` is a LinearOperator of shape {J.shape}, which is too large to take "
                "as a matrix. Have `jac` return a sparse matrix."
            )
        J = np.column_stack([J.matvec(np.eye(1, J.shape[1], j)[0]) for j in range(J.shape[1])])
    J = sparse.csc_array(J, dtype=float) if sparse.issparse(J) else np.asarray(J, float)
    if J.ndim != 2 or J.shape[1] != np.size(result["x"]):
        raise ValueError(f"`result.jac` has shape {J.shape}, not a column for each unknown.")
    if not np.isfinite(J if isinstance(J, np.ndarray) else J.data).all():
        raise ValueError("`result.jac` is not finite, so there is no covariance.")
    entries = np.count_nonzero(J) if isinstance(J, np.ndarray) else J.nnz
    if J.shape[1] > _FEW_COLUMNS and entries < _SPARSE_SHARE * math.prod(J.shape):
        return sparse.csc_array(J)
    is_huge = math.prod(J.shape) > MOST_DENSE_PLACES
    return J if isinstance(J, np.ndarray) or is_huge else J.toarray()


def _read_indices(indices: ArrayLike | slice | None, n: int) -> np.ndarray:
    if indices is None or isinstance(indices, slice):
        return np.arange(n)[indices or slice(None)]
    given = np.atleast_1d(indices)
    if given.ndim == 1 and given.dtype == bool and len(given) == n:
        return np.flatnonzero(given)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(
            f"`indices` must be whole numbers, a slice, or a mask of {n} entries, not "
            f"{indices!r:.60}."
        )
    if (outside := (given < -n) | (given >= n)).any():
        raise ValueError(f"`indices` has {given[outside][0]}, but there are {n} unknowns.")
    return given.astype(np.intp) % n
