"""Each built-in model of lmfit and astropy that can be fitted, with true values and its x."""

import lmfit.models as lm
import numpy as np
from astropy import units
from astropy.modeling import models as am

X = np.linspace(0.25, 10, 160)
GRID = tuple(np.meshgrid(np.linspace(0, 10, 21), np.linspace(0, 10, 19)))
_PEAK = {"amplitude": 5, "center": 4.6, "sigma": 0.8}
_EDGES = {"amplitude": 3, "center1": 3.01, "sigma1": 0.5, "center2": 7.03, "sigma2": 0.7}

LMFIT = {
    "Constant": (lm.ConstantModel(), {"c": 2}),
    "ComplexConstant": (lm.ComplexConstantModel(), {"re": 2, "im": 3}),
    "Linear": (lm.LinearModel(), {"slope": 2, "intercept": 1}),
    "Quadratic": (lm.QuadraticModel(), {"a": 0.2, "b": -1, "c": 3}),
    "Polynomial": (lm.PolynomialModel(3), {"c0": 1, "c1": 2, "c2": -0.5, "c3": 0.04}),
    "Spline": (lm.SplineModel(np.linspace(0, 10, 6)), {f"s{k}": 2 + (-1) ** k for k in range(6)}),
    "Sine": (lm.SineModel(), {"amplitude": 2, "frequency": 1.1, "shift": 0.4}),
    "Gaussian": (lm.GaussianModel(), _PEAK),
    "Gaussian2d": (
        lm.Gaussian2dModel(),
        {"amplitude": 30, "centerx": 4.6, "centery": 5.2, "sigmax": 1.2, "sigmay": 1.6},
    ),
    "Lorentzian": (lm.LorentzianModel(), _PEAK),
    "SplitLorentzian": (lm.SplitLorentzianModel(), _PEAK | {"sigma_r": 1.2}),
    "Voigt": (lm.VoigtModel(), _PEAK),
    "PseudoVoigt": (lm.PseudoVoigtModel(), _PEAK | {"fraction": 0.4}),
    "Moffat": (lm.MoffatModel(), _PEAK | {"beta": 1.5}),
    "Pearson4": (lm.Pearson4Model(), _PEAK | {"expon": 1.8, "skew": 0.7}),
    "Pearson7": (lm.Pearson7Model(), _PEAK | {"expon": 1.8}),
    "StudentsT": (lm.StudentsTModel(), _PEAK),
    "BreitWigner": (lm.BreitWignerModel(), _PEAK | {"q": 1.5}),
    "Lognormal": (lm.LognormalModel(), {"amplitude": 5, "center": 1, "sigma": 0.4}),
    "DampedOscillator": (lm.DampedOscillatorModel(), _PEAK | {"sigma": 0.2}),
    "DampedHarmonicOscillator": (lm.DampedHarmonicOscillatorModel(), _PEAK | {"gamma": 3}),
    "ExponentialGaussian": (lm.ExponentialGaussianModel(), _PEAK | {"gamma": 0.9}),
    "SkewedGaussian": (lm.SkewedGaussianModel(), _PEAK | {"gamma": 2}),
    "SkewedVoigt": (lm.SkewedVoigtModel(), _PEAK | {"skew": 0.8}),
    "ThermalDistribution": (
        lm.ThermalDistributionModel(form="fermi"),
        {"amplitude": {"value": 1, "vary": False}, "center": 4, "kt": 0.9},
    ),
    "Bose": (lm.BoseModel(), {"amplitude": 2, "center": -1, "kt": 3}),
    "Fermi": (lm.FermiModel(), {"amplitude": 2, "center": 4, "kt": 0.9}),
    "Doniach": (lm.DoniachModel(), _PEAK | {"gamma": 0.2}),
    "PowerLaw": (lm.PowerLawModel(), {"amplitude": 2, "exponent": 0.6}),
    "Exponential": (lm.ExponentialModel(), {"amplitude": 2, "decay": 3}),
    **{f"Step {f}": (lm.StepModel(form=f), _PEAK) for f in ("linear", "erf", "atan", "logistic")},
    **{f"Rectangle {f}": (lm.RectangleModel(form=f), _EDGES) for f in ("linear", "erf")},
    "Expression": (
        lm.ExpressionModel("off + amp * exp(-x / x0) * sin(x * w) + gaussian(x, 2, 6, 0.5)"),
        {"off": 1, "amp": 3, "x0": 4, "w": 1.5},
    ),
}


def _held(model, *names):
    for name in names:
        getattr(model, name).fixed = True
    return model


def _filled(model):
    model.parameters = np.linspace(1, 2, len(model.parameters))
    return model


# A sharp edge has no slope, so neither library can fit its place.
_ASTROPY = [
    am.AiryDisk2D(3, 4.6, 5.2, 3),
    _held(am.Box1D(3, 5, 2.1), "x_0", "width"),
    _held(am.Box2D(3, 5, 5, 3.2, 4.1), "x_0", "y_0", "x_width", "y_width"),
    am.BlackBody(5000 * units.K, 2e5),
    am.BrokenPowerLaw1D(3, 4.02, -0.8, 1.5),
    am.Const1D(2),
    am.Const2D(2),
    am.Cosine1D(2, 0.2, 0.1),
    _held(am.Disk2D(3, 5, 5, 3.1), "x_0", "y_0", "R_0"),
    am.Drude1D(3, 4, 1.5),
    _held(am.Ellipse2D(3, 5, 5, 4, 2, 0.4), "x_0", "y_0", "a", "b", "theta"),
    am.Exponential1D(2, -3),
    am.ExponentialCutoffPowerLaw1D(3, 2, -1.5, 2.5, fixed={"x_0": True}),
    am.Gaussian1D(3, 4.6, 0.8),
    am.Gaussian2D(3, 4.6, 5.2, 2, 1, 0.5),
    am.GeneralSersic2D(3, 3, 0.8, 4.6, 5.2, 0.3, 0.6, 0.5),
    am.KingProjectedAnalytic1D(3, 1.5, 14),
    am.Linear1D(2, 1),
    am.LogParabola1D(3, 2, 0.5, 0.6, fixed={"x_0": True}),
    am.Logarithmic1D(2, 3),
    am.Lorentz1D(3, 4.6, 1.5),
    am.Lorentz2D(3, 4.6, 5.2, 2.5),
    am.Moffat1D(3, 4.6, 1.5, 2),
    am.Moffat2D(3, 4.6, 5.2, 1.5, 2),
    am.Multiply(2),
    am.NFW(2e15, 8.5, 0.6, fixed={"redshift": True}),
    am.Planar2D(1, 2, 3),
    am.Plummer1D(300, 3),
    am.PowerLaw1D(3, 2, 0.7, fixed={"x_0": True}),
    am.RedshiftScaleFactor(0.4),
    am.RickerWavelet1D(3, 4.6, 1.1),
    am.RickerWavelet2D(3, 4.6, 5.2, 1.4),
    _held(am.Ring2D(3, 5, 5, 2.1, 1.2), "x_0", "y_0", "r_in", "width"),
    am.Scale(2),
    am.Schechter1D(3, 3, -0.6),
    am.Sersic1D(3, 3, 1.3),
    am.Sersic2D(3, 3, 1.2, 4.6, 5.2, 0.3, 0.6),
    am.Shift(2),
    am.Sine1D(2, 0.2, 0.1),
    am.SmoothlyBrokenPowerLaw1D(3, 3, -1.5, 2, 0.3),
    am.Tangent1D(2, 0.02, 0.02),
    am.Trapezoid1D(3, 5.02, 2, 1.5),
    am.TrapezoidDisk2D(3, 4.6, 5.2, 1.7, 1.5),
    am.Voigt1D(4.6, 3, 1, 1.2),
    *(kind(12, 0.05, 0.1) for kind in (am.ArcSine1D, am.ArcCosine1D)),
    am.ArcTangent1D(3, 0.2, 0.1),
    _filled(am.Polynomial1D(3, domain=(0, 10))),
    _filled(am.Polynomial2D(2)),
    *(_filled(k(3, domain=(0, 10))) for k in (am.Chebyshev1D, am.Hermite1D, am.Legendre1D)),
    *(_filled(k(1, 2, (0, 10))) for k in (am.Chebyshev2D, am.Hermite2D, am.Legendre2D)),
]
ASTROPY = {type(model).__name__: model for model in _ASTROPY}
