"""Starting designs by annealed gradient descent: descent with momentum and decreasing random noise.

All settings of all runs move at once, as if the numeric factors were continuous, and the results
are rounded to the factors' levels. The objective is (1/q) log tr (KᵀM⁻¹K)^q, a smooth function that
tends to -log λ1 as q grows, which it does during the descent. In a search for the determinant, that
is weighed against log det. Many designs are moved side by side, to share each call into NumPy.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from eopt.errors import InputError
from eopt.exact.regions.products import Products
from eopt.exact.regions.space import Space
from eopt.exact.search.evaluator import Evaluator
from eopt.exact.search.objective import Objective
from eopt.exact.spec import DesignSpec
from eopt.numerics.checks import Floats
from eopt.numerics.deadline import Deadline

# The schedule. It was chosen on quadratic models of 3 to 12 factors, and no value is critical.
MOMENTUM = 0.9
RATE = 0.5, 0.02  # the first and last step, in coded units, for a gradient of typical size
NOISE, QUIET = 0.45, 0.85  # the noise at first, and the share of the steps after which it is 0
WARM = 0.3  # the share of NOISE that is used under a floor on λ1, where the start is already good
SQUARINGS = 8  # q is 2^k + 1, where k rises in equal stages from 1 to just under this number
SUBGRIDS = 3, 5, 11  # a result is also rounded to these levels, where the best designs often lie
TIME = 0.7  # the share of the time left that the descent may take
STEERING = 1.05  # the factor by which a step changes the weight of λ1 against the determinant

# The size of the search. Costs are estimates, in microseconds on a typical core; none is measured.
BUDGET = 4e5, 4.5e6  # the least and the largest budget at effort 1
BUDGET_STEPS = 9000  # between those, the budget is the cost of this many steps of one design
THREE_LEVELS = 0.5  # the budget's share on up to three levels, where rounding undoes fine moves
STEPS_A_ROOT = 60  # the steps aimed for, divided by the square root of the number of settings
LEAST_STEPS = 60  # with fewer steps the descent is skipped, as exchanges do better
MAX_DESIGNS = 32  # the most designs that are moved side by side, at effort 1
CALL = 1500  # the cost of calling a model's own code; each parameter adds a tenth of it
CELLS = 1024  # the intervals into which an interpolation table divides an axis
NUDGE = 1e-6  # the step of a finite difference, in coded units

# A model takes coded (k, d) points x. It returns their (k, r·m) regressors, and a function that
# turns a gradient in those regressors into one in x, by the chain rule.
Model = Callable[[Floats], tuple[Floats, Callable[[Floats], Floats]]]


def annealed(
    space: Space,
    sample: Floats,
    known: list[Floats],
    evaluator: Evaluator,
    objective: Objective,
    effort: float,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Iterator[Floats]:
    """Yield the (runs, d) settings of designs found by the descent, or none if it would not pay.

    The runs lie in the region, but may repeat points or break constraints on the counts.

    sample: settings from which the first designs are drawn at random.
    known: the settings of the best design so far, in a list that may be empty. All designs start
        from it instead if there is a positive floor on λ1, or a factor that gradients cannot move.
    """
    count, steps = _size(space, evaluator.spec, effort) if space.most_levels else (0, 0)
    if not count:
        return
    designs = rng.choice(sample, (count, evaluator.spec.runs))
    # Gradients cannot change a categorical factor, so its levels come from the known design.
    if known and (objective.floor or not space.coded.free.all()):
        designs[:] = known[0]
    slope, noise = _Slope(evaluator, objective, count), WARM * NOISE if objective.floor else NOISE
    try:
        with deadline.portion(TIME):
            moved = _descend(space, slope, designs, noise, steps, rng, deadline)
    except (InputError, np.linalg.LinAlgError):  # the model is not defined between the levels
        return
    for grid in [space, *(space.coarse(most) for most in SUBGRIDS if most < space.most_levels)]:
        points, found = grid.nearest(moved.reshape(-1, moved.shape[2]), rng)
        yield from np.where(found.reshape(count, -1, 1), points.reshape(moved.shape), designs)


def _size(space: Space, spec: DesignSpec, effort: float) -> tuple[int, int]:
    """The numbers of designs and of steps that fit in the budget, or zeros if too few steps do."""
    products, free = space.products, int(space.coded.free.sum())
    _, r, m = space.rows(space.examples[:1]).shape if products is None else (0, *products.shape)
    entries = spec.runs * r * m * (1 if products else 1 + free / 4)
    each = 10 + entries * (0.06 + m / 3000) + m**3 / 1200
    shared = 150 + 60 * len(space.coded.c) + (0 if products else CALL * (1 + m / 10))
    budget = effort * float(np.clip(BUDGET_STEPS * each, *BUDGET)) * (1 if products else 2)
    budget *= THREE_LEVELS if space.most_levels <= 3 else 1
    steps = STEPS_A_ROOT * math.sqrt(spec.runs * free) * min(effort, 4) ** 0.5
    steps = min(steps, budget / (2 * shared), budget / (shared + each))
    if steps < LEAST_STEPS:
        return 0, 0
    designs = int(np.clip((budget / steps - shared) / each, 1, MAX_DESIGNS * max(effort, 1)))
    return designs, int(min(2 * steps, budget / (shared + designs * each)))


def _descend(
    space: Space,
    slope: "_Slope",
    designs: Floats,
    noise: float,
    steps: int,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Floats:
    """Run the descent from these (designs, runs, d) settings, and return the settings reached.

    Each step is projected back into the region. The results may lie between the levels. If the
    schedule would overrun a time limit, it is sped up to follow the clock.
    """
    coded, shape = space.coded, designs.shape
    model = _differences(space) if space.products is None else _tables(space, space.products)
    x = coded.code(designs).reshape(-1, shape[2])
    velocity, typical, seconds = np.zeros_like(x), 0.0, deadline.seconds_left
    guarded, settings = _has_unknown_constraints(space, rng), shape[1] * coded.free.sum()
    for step in range(steps):
        if deadline.passed:
            break
        done = step / steps
        if seconds < math.inf and (spent := 1 - deadline.seconds_left / seconds) > done + 0.05:
            done, deadline.stopped = spent, True
        F, chain = model(x)
        gradient = chain(slope(F, 1 + int(done * (SQUARINGS - 1)))) * coded.free
        if space.mixture:
            gradient -= np.outer(gradient @ coded.normal, coded.normal)
        gradient = gradient.reshape(shape[0], -1)
        size = np.linalg.norm(gradient, axis=1, keepdims=True) / np.sqrt(settings)
        typical = np.maximum(0.9 * typical + 0.1 * size, size / 2) + 1e-300
        rate = RATE[0] * (RATE[1] / RATE[0]) ** done**2
        force = rate * (gradient / typical).reshape(x.shape)
        if done < QUIET:
            force += (1 - done / QUIET) * math.sqrt(rate) * noise * rng.standard_normal(x.shape)
        moved = coded.project(x + (MOMENTUM * velocity + (1 - MOMENTUM) * force) * coded.free)
        if guarded:
            moved = np.where(space.holds(space.between(moved))[:, None], moved, x)
        velocity, x = moved - x, moved
    return space.between(x).reshape(shape)


class _Slope:
    """The direction of steepest improvement in the regressors, for a stack of designs.

    With a positive floor on λ1, each design has its own weight of λ1 against the determinant. A
    call raises that weight if the design is under the floor, and lowers it otherwise.
    """

    def __init__(self, evaluator: Evaluator, objective: Objective, designs: int) -> None:
        self.evaluator, self.floor = evaluator, objective.floor
        self.base = evaluator.base.T @ evaluator.base
        self.weights = np.ones((designs, 1, 1))  # of λ1 against the determinant

    def __call__(self, F: Floats, squarings: int) -> Floats:
        """Minus half the objective's gradient in the regressors F, for q = 2^squarings + 1."""
        evaluator, s = self.evaluator, len(self.evaluator.target)
        X = F.reshape(-1, len(evaluator.basis)) @ evaluator.basis
        X = X.reshape(len(self.weights), -1, len(self.base))
        if evaluator.spec.blocks:
            sums = np.add.reduceat(X, np.cumsum(evaluator.sizes) - evaluator.sizes, axis=1)
            X -= (sums / evaluator.sizes[:, None])[:, evaluator.slots]
        inverse: np.ndarray = np.linalg.inv(X.mT @ X + self.base)
        rows = inverse[:, -s:]
        inner = 0.0 if self.floor == 0 else self._for_least(rows[:, :, -s:], squarings)
        if self.floor is not None:
            inner = self.weights * inner + np.linalg.inv(rows[:, :, -s:]) / s
        return ((X @ rows.mT) @ (inner @ rows @ evaluator.basis.T)).reshape(F.shape)

    def _for_least(self, inverse: Floats, squarings: int) -> Floats:
        """The gradient of (1/q) log tr V^q in `inverse`, where V = KᵀM⁻¹K. It updates the weights.

        inverse: for each design, the block of M⁻¹ without the nuisance parameters.
        """
        target = self.evaluator.target
        power = variances = target.T @ inverse @ target
        for _ in range(squarings):
            power = power / np.einsum("kii->k", power)[:, None, None]
            power = power @ power
        total = np.einsum("kij,kij->k", power, variances)[:, None, None]
        if self.floor:
            short = np.einsum("kii->k", power)[:, None, None] < self.floor * total
            self.weights = (self.weights * np.where(short, STEERING, 1 / STEERING)).clip(0.01, 100)
        return target @ (power / total) @ target.T


def _tables(space: Space, products: Products) -> Model:
    """A `Model` for regressors that are products of functions of one factor.

    Each function is interpolated linearly in a table, and gradients follow by the product rule.
    Their common factor CELLS / 2 is left out, as the descent normalises them.
    """
    settings = space.coded.decode(np.linspace(-1, 1, CELLS + 1)[:, None])
    parts = [curves.spline(settings[:, axis]).T for axis, curves in products.curves.items()]
    values = np.concatenate([np.ones((1, CELLS + 1)), *parts])
    rises = np.diff(values, append=values[:, -1:])
    rises[:, -1] = rises[:, -2]
    owners, which, scale = products.owners, products.which, products.scale[:, None]
    offsets, axes = np.arange(len(values))[:, None] * (CELLS + 1), np.arange(len(space.axes))
    to_axes = [(owners[functions] == axes[:, None]) * 1.0 for functions in which]

    def model(x: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        at = (x.T + 1) * (CELLS / 2)
        cell = at.astype(np.intp)
        places = cell[owners] + offsets
        rise = rises.take(places)
        factors = (values.take(places) + rise * (at - cell)[owners])[which]
        factors[0] *= scale

        def chain(G: Floats) -> Floats:
            gradient, G = np.zeros(at.shape), np.ascontiguousarray(G.T)
            for k, functions in enumerate(which):
                term = G * rise[functions]
                for other in range(len(which)):
                    term *= factors[other] if other != k else scale if k == 0 else 1.0
                gradient += to_axes[k] @ term
            return gradient.T

        return factors.prod(axis=0).T, chain

    return model


def _differences(space: Space) -> Model:
    """A `Model` that differentiates the regressors by finite differences, in one call a step."""
    free = np.flatnonzero(space.coded.free)

    def model(x: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        nudges, near = np.where(x[:, free] > 0, -NUDGE, NUDGE), np.tile(x, (1 + len(free), 1, 1))
        near[1 + np.arange(len(free)), :, free] += nudges.T
        points = space.between(near.reshape(-1, x.shape[1]))
        F = space.rows(points).reshape(len(near), len(x), -1)

        def chain(G: Floats) -> Floats:
            gradient = np.zeros_like(x)
            gradient[:, free] = np.einsum("ake,ke->ka", F[1:] - F[0], G) / nudges
            return gradient

        return F[0], chain

    return model


def _has_unknown_constraints(space: Space, rng: np.random.Generator) -> bool:
    """Whether the region has constraints that the projection in coded units does not enforce.

    This is tested on random points.
    """
    points = space.settings(rng.integers(space.lengths, size=(1000, len(space.axes))))
    x = space.coded.project(space.coded.code(points))
    return not space.holds(space.between(x[space.coded.inside(x, space.coded.inequalities)])).all()
