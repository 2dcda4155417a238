"""Whether a fitted marginal beats a linear model by enough to matter, in words."""

from skng import theory
from skng._models.arma.fit import Fit
from skng._warning import collected
from skng.diagnostics._rivals import aic_table
from skng.exceptions import DataError
from skng.families import Normal
from skng.theory._marginal import Marginal, is_copula

#: A smaller saving in mean squared error is lost in the noise of most backtests.
_SAVING_THAT_MATTERS = 0.05
#: Burnham and Anderson's gap, beyond which the worse model has essentially no support.
_DECISIVE_AIC = 10.0


def against_linear(fit: Fit) -> list[str]:
    """Return sentences on the marginal's effect, and on the gain over a Gaussian ARMA."""
    model = fit.model
    if model.spec.linear or fit.degenerate:
        return []
    if isinstance(model.marginal.family, Normal) and is_copula(fit) and not model.has_atoms:
        return [
            "This is a linear model: its linearity factor is 1, and its minimum correlation -1."
        ]
    return _on_point_forecasts(fit) + _on_likelihood(fit)


def _on_point_forecasts(fit: Fit) -> list[str]:
    if not is_copula(fit):
        return [
            "With differencing, a seasonal order, GARCH or non-normal shocks, the marginal has no "
            "linearity factor or minimum correlation."
        ]
    marginal, model = Marginal.of_fit(fit), fit.model
    if marginal.tail_index <= 2:
        return [
            "The marginal has no finite variance, so its linearity factor is 0 by convention, and "
            "it has no minimum correlation. A linear model doesn't suit it: use mode='median'."
        ]
    with collected() as warned:
        try:
            factor, least = theory.linearity_factor(marginal), theory.minimum_correlation(marginal)
            mse = theory.forecast_mse(marginal, *model.coefficients(fit.x), steps=1).loc[1]
        except ValueError as error:  # a summary must describe even a wild fit
            return [f"The linearity factor can't be worked out. {error}"]
    where = ", at the average level" * model.spec.moves + " (rough figures)" * bool(warned)
    saving = max(1 - mse["optimal"] / mse["linear-y"], 0)
    # Counts and zeros give only an interval of z, while the theory takes z as known.
    amount = f"{'at most ' * model.has_atoms}{saving:.1%}"
    verdict = "too little to matter"
    if saving >= _SAVING_THAT_MATTERS:
        verdict = "which may matter" if model.has_atoms else "enough to matter"
    return [
        f"Linearity factor {factor:.3f} and minimum correlation {least:.3f}{where}. A normal "
        "marginal has 1 and -1.",
        f"Point forecasts: in theory the mean saves {amount} of the best linear forecast's "
        f"one-step squared error, {verdict}.",
    ]


def _on_likelihood(fit: Fit) -> list[str]:
    try:
        aic = aic_table(fit, with_iid=False)["aic"]
    except DataError:  # too few rows for the rival
        return []
    gain = aic["gaussian"] - aic["model"]
    verdict = "so there is little to choose between them"
    if gain > _DECISIVE_AIC:
        verdict = "enough to matter for quantiles and intervals"
    elif gain < -_DECISIVE_AIC:
        verdict = "so try marginal='normal', or another family"
    return [
        f"Distributions: the AIC is {abs(gain):.1f} {'below' if gain >= 0 else 'above'} that of a "
        f"Gaussian ARMA, {verdict}."
    ]
