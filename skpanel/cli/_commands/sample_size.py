"""``skpanel sample-size``: the subjects that a trial needs, or the power of those that it has."""

from argparse import Namespace

import pandas as pd

from ...trial._power import sample_size, trial_power
from .._output import Report

DESIGN = ("mean", "frailty_variance", "visits", "dropout", "allocation", "margin", "alpha")


def run(args: Namespace) -> Report:
    design = {name: vars(args)[name] for name in DESIGN}
    design["dropout"] = design["dropout"] or [0.0]
    about = {"ratio": args.ratio} | design
    design["small_sample"] = not args.plain
    if args.subjects is None:
        size = sample_size(args.ratio, power=args.power, **design).to_dict()
        about["power_asked"] = args.power
    else:
        control = round(args.subjects / (1 + max(args.allocation, 0)))
        size = {"control": control, "treated": args.subjects - control, "total": args.subjects}
    if min(size.values()) > 0:
        # Whole subjects do not keep the allocation exactly.
        design["allocation"] = size["treated"] / size["control"]
    power = trial_power(size["total"], args.ratio, **design)
    table = pd.DataFrame([size | {"power": power}], index=pd.Index(["subjects"], name="unit"))
    return Report(None, about | {"small_sample": not args.plain}, table)
