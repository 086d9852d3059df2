"""``skpanel contrast``: one effect or a weighted sum of them, against a margin."""

from argparse import Namespace

from ...base import check_exponentiate
from ...summaries._fitted_model import contrast, estimates_of_contrast
from .._fitted import Fitted, read_trial
from .._models import choose_errors, make_estimator, meaning_of
from .._output import Report, coefficients_report


def run(args: Namespace) -> Report:
    model = make_estimator(args, args.param)
    errors = choose_errors(model, args)
    check_exponentiate(model, args.exponentiate)
    data = read_trial(args)
    weights = _weights(args.effect, list(data.X.columns))
    meaning = meaning_of(args, args.part)
    about = {"coefficients": meaning, "margin": args.margin, "alternative": args.alternative}
    fit = Fitted.of(args, model, errors, data, about)
    test = {"margin": args.margin, "alternative": args.alternative, "part": args.part}
    table = contrast(fit.source, weights, args.confidence, exponentiate=args.exponentiate, **test)
    df = estimates_of_contrast(fit.source, weights, args.part).df
    return coefficients_report(data.y, fit.about, table, df, meaning if args.exponentiate else None)


def _weights(effects: list[str], columns: list[str]) -> str | dict[str, float]:
    """Parse the values of --effect, each NAME or NAME=WEIGHT, as the weights of a contrast.

    A single NAME is returned as text, since it may name a whole term. A column's own name may hold
    an equals sign.
    """
    weights: dict[str, float] = {}
    for effect in effects:
        name, _, number = effect.rpartition("=")
        if effect in columns or not name:
            name, number = effect, "1"
        try:
            weights[name] = weights.get(name, 0) + float(number)
        except ValueError:
            raise ValueError(
                f"--effect takes NAME or NAME=WEIGHT, not {effect!r}. The names are {columns}."
            ) from None
    # One name alone may be that of a term.
    return effects[0] if len(effects) == 1 and effects[0] in weights else weights
