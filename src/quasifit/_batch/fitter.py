"""`Fitter`: a model prepared once, for curves that arrive one at a time."""

import copy
import inspect
import threading
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.problems.model import copied
from .._foreign import adopted
from .._intake.arguments import NO_BOUNDS
from .._intake.compiled import as_python
from .._intake.deferred import is_lazy
from .._intake.noise import is_noise_model
from .._intake.parameters import read_parameters
from .._intake.signature import warn_if_x_is_not_first
from . import curve_fit_batch, run_job
from .engines import Engine
from .plain import PlainFits, is_plain
from .request import Request, make_job, trial_point
from .result import BatchResult
from .threads import thread_count

_OPTIONS = {
    name: parameter.default
    for name, parameter in inspect.signature(curve_fit_batch).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


class Fitter:
    """A model that is prepared once, to fit curves as they arrive. Call it with each curve.

    It keeps the values that the model's globals and closure had when it was made. Several threads
    may call it at once, and it pickles if its model does.

    Parameters
    ----------
    f : callable, or a model of lmfit or astropy
        The model, a NumPy function ``f(x, a, b, ...)``. One of lmfit or astropy brings its own
        names, starts, bounds and ties. A `scipy.LowLevelCallable` is taken too.
    xdata : array_like or tuple
        What `f` gets as x, for every curve.
    p0 : dict, sequence or lmfit's Parameters, optional
        Starting values, by name or by position. Those left out are guessed or searched for.
    sigma : array_like or callable, optional
        The errors of the points, or a function that gives them from the model's values.
    absolute_sigma : bool
        Whether `sigma` holds true standard deviations. If not, it gives only relative weights, and
        the size of the noise is estimated from the residuals.
    bounds : dict or (lower, upper)
        A dict maps names to (lower, upper), where None is no bound.
    **options
        Any keyword of `curve_fit_batch` but ``where`` and ``groups``, such as ``fixed``, ``loss``
        or ``estimator``. Each applies to every curve.

    Examples
    --------
    >>> import numpy as np
    >>> import quasifit
    >>> def decay(t, height, lifetime):
    ...     return height * np.exp(-t / lifetime)
    >>> t = np.linspace(0, 10, 50)
    >>> fitter = quasifit.Fitter(decay, t, p0=[4, 1.5])
    >>> fitter(decay(t, 3, 4)).params.round(6)
    array([3., 4.])
    """

    def __init__(
        self,
        f: object,
        xdata: object,
        p0: object = None,
        sigma: object = None,
        absolute_sigma: bool = False,
        bounds: object = NO_BOUNDS,
        **options: object,
    ) -> None:
        for name in options.keys() - _OPTIONS.keys():
            raise TypeError(f"Fitter() got an unexpected keyword argument {name!r}")
        for name in ("where", "groups"):
            if options.get(name) is not None:
                raise ValueError(
                    f"A Fitter takes no `{name}`, which describes one stack of curves."
                )
        f, p0 = adopted(f, p0)
        as_python(f)
        given = {"p0": p0, "sigma": sigma, "absolute_sigma": absolute_sigma, "bounds": bounds}
        # The caller may go on to change these; a loss or a tie is a function, and stays itself.
        own = copy.deepcopy(given | {k: v for k, v in options.items() if k not in ("loss", "tied")})
        own["sigma"] = sigma if is_noise_model(sigma) else own["sigma"]
        self._arguments: tuple = f, copied(xdata), options | own
        fields: dict = _OPTIONS | options | own
        self._workers, self._progress = fields.pop("workers"), fields.pop("progress")
        thread_count(self._workers)
        self._request = Request(f=f, xdata=self._arguments[1], ydata=None, **fields)
        self._point_axes = len(fields["axis"]) if isinstance(fields["axis"], tuple) else 1
        self._engines: dict[Hashable, Engine] = {}
        self._plain: dict[Hashable, PlainFits] = {}
        self._lock = threading.RLock()  # the real model need not be safe for threads
        warn_if_x_is_not_first(f, False)
        self._trace()

    def _trace(self) -> None:
        """Fit the model's own curve. If it has none here, the first call traces it instead."""
        request = self._request
        try:
            p = read_parameters(
                request.f,
                request.p0,
                request.bounds,
                request.fixed,
                names=request.names,
                priors=request.priors,
            )
        except ValueError:
            if request.p0 is None:  # the calls' starts may settle it
                return
            raise
        try:
            with np.errstate(all="ignore"):
                y = request.f(copied(request.xdata), *trial_point(p))
                if p.units or np.ndim(y) != self._point_axes or not np.isfinite(y).all():
                    return
        except Exception:
            return
        # What depends on the unit and the layout of the real data waits for those.
        sigma: object = None if request.sigma_x is None else 1.0
        sigma = request.sigma if is_noise_model(request.sigma) else sigma
        axis = tuple(range(self._point_axes))
        job = make_job(replace(request, ydata=y, axis=axis, sigma=sigma, f_scale=1.0))
        run_job(replace(job, engines=self._engines), 1, False)

    def __call__(self, ydata: object, p0: object = None, sigma: object = None) -> BatchResult:
        """Fit one curve or a stack, and return a `BatchResult`.

        A `p0` or `sigma` given here replaces the Fitter's own, for this call.
        """
        kind = None
        if type(ydata) is np.ndarray:
            kind = ydata.shape[-self._point_axes :], ydata.ndim, p0 is None, sigma is None
            plain = self._plain.get(kind)
            if plain is not None and (result := plain.fit(ydata, p0, sigma)) is not None:
                return result
        with self._lock:
            job = make_job(request := self._request.with_data(ydata, p0, sigma))
            if not any(map(is_lazy, job.arrays())):  # whose tasks may run in other processes
                job.engines = self._engines
            result = run_job(job, self._workers, self._progress)
            engine = self._engines.get(job.engine_key)
            is_new = kind and kind not in self._plain and not self._progress
            if is_new and engine and is_plain(request, job, engine, sigma is not None):
                self._plain[kind] = PlainFits(self._request, job, engine)
        return result

    def __reduce__(self) -> tuple[object, ...]:
        f, xdata, keywords = self._arguments
        return partial(type(self), **keywords), (f, xdata)

    def __repr__(self) -> str:
        f = self._request.f
        return f"Fitter of {getattr(f, '__name__', type(f).__name__)}"


Fitter.__module__ = "quasifit"
