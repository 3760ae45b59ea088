"""A plan drawn over what screening says of its region."""

import numpy as np
from matplotlib.figure import Figure

import eopt
from eopt.models.results import Plan
from eopt.models.setup import Setup
from eopt.models.sheets.plot import draw, require_drawable


def plan_on_region(setup: Setup, plan: Plan) -> Figure:
    require_drawable(setup.region, setup.model.factors)
    if plan.rules:  # screening says nothing of designs under these
        keep = np.arange(setup.region.size)
    else:  # its own pilot removes more, but a time limit says not to wait for one
        keep = setup.call(eopt.screen, None if plan.converged else plan._design).keep
    setup = setup.after(plan.table)
    points = setup.reader.points(plan.table)
    title = f"$\\lambda_1$ = {plan.value:.6g}, bound {plan.bound:.6g}"
    return draw(setup.region, setup.model.factors, keep, points, plan.weights, title)
