"""The combinations of options that are refused, each with its reason."""

from eopt.errors import InputError

_CAP_COST = "use a limit such as 'sum(cost) <= 500', or on arrays a row of the constraints"

# Each entry holds options that are all given, options of which none is, and the error's message.
# Most names are keywords of `exact_design` or `Problem`. The others mean:
#   sheet, weights: the design is exact, or it is approximate.
#   responses: a trial has several responses, or is given by its information matrix.
#   glm: the model is a generalised linear one.
#   quotas, limits, sums: there is a --per; a --limit; a limit that uses sum(...).
#   rules: there is any quota, limit or budget, or there are blocks.
#   retired: the plan under check uses a level that the constraints rule out.
REFUSED = [
    ("budget", "costs", "a budget and the trials' costs go together: give --costs too"),
    (
        "sheet costs",
        "budget",
        "costs cannot be combined with a fixed number of runs: costs and a budget go together. "
        f"To cap the cost of so many runs, {_CAP_COST}",
    ),
    (
        "budget runs",
        "",
        "the number of runs follows from a budget, so give only one; to cap the cost of a fixed "
        f"number, {_CAP_COST}",
    ),
    (
        "budget blocks",
        "",
        "blocks fix the number of runs, which otherwise follows from a budget; to cap the cost of "
        f"blocks, {_CAP_COST}",
    ),
    ("made_blocks", "blocks", "made_blocks needs blocks for the new runs too"),
    ("blocks responses", "", "blocks need the regressors of a single response for each trial"),
    (
        "blocks glm",
        "",
        "blocks need errors of constant variance, so they cannot go with a logistic or Poisson "
        "model; make the block a factor, and name the other terms as the subsystem",
    ),
    ("weights quotas", "", "--per counts runs, so it cannot go with weights"),
    (
        "weights sums",
        "",
        "a limit is on a sum over runs: give --runs, or for weights use mean(...)",
    ),
    (
        "weights costs limits",
        "",
        "costs cannot go with limits on weights; limit their mean, or give a budget",
    ),
    ("weights blocks", "", "blocks count runs, but the plan's column of weights holds shares"),
    ("weights budget", "", "a budget counts runs, but the plan's column of weights holds shares"),
    ("sheet tol", "", "tol is for weights, and cannot go with blocks, limits or a budget"),
    (
        "retired rules",
        "",
        "a plan with a level that the constraints rule out cannot be judged under blocks, limits "
        "or a budget; drop that constraint",
    ),
]


def refuse_combinations(**options: bool) -> None:
    """Raise an InputError if the options that are true are a combination in `REFUSED`."""
    given = {name for name, is_given in options.items() if is_given}
    for present, absent, reason in REFUSED:
        if given.issuperset(present.split()) and given.isdisjoint(absent.split()):
            raise InputError(reason)
