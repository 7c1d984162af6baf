"""A uniform permutation as a PyMC distribution, with a step method that `pymc.sample` picks."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from bayesmort.engine.libraries import import_pymc
from bayesmort.types import Array, PymcModel

pm = import_pymc()

import pytensor.tensor as pt  # noqa: E402
from pymc.blocking import RaveledVars  # noqa: E402
from pymc.step_methods import STEP_METHODS  # noqa: E402
from pymc.step_methods.arraystep import ArrayStep  # noqa: E402
from pymc.step_methods.compound import Competence  # noqa: E402
from pymc.util import get_value_vars_from_user_vars  # noqa: E402
from pytensor.tensor.random.op import RandomVariable  # noqa: E402


class _PermutationRV(RandomVariable):
    name = "rank_order"
    signature = "(n)->(n)"
    dtype = "int64"
    _print_name = ("Permutation", "\\operatorname{Permutation}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, ranks: np.ndarray, size: Array) -> np.ndarray:
        return rng.permuted(np.broadcast_to(ranks, (*(size or ()), ranks.shape[-1])), axis=-1)


class Permutation(pm.Discrete):  # type: ignore[name-defined]
    """Every order of the increasing whole numbers `ranks` is equally likely."""

    rv_op = _PermutationRV()

    @classmethod
    def dist(cls, ranks: Array, **options: object) -> Array:
        return super().dist([pt.as_tensor(ranks)], **options)

    # PyMC calls these two as plain functions, with the variable or its value first.
    def support_point(rv: Array, size: Array, ranks: Array) -> Array:
        return ranks

    def logp(value: Array, ranks: Array) -> Array:
        is_permutation = pt.all(pt.eq(pt.sort(value, axis=-1), ranks), axis=-1)
        return pt.switch(is_permutation, -pt.gammaln(ranks.shape[-1] + 1.0), -np.inf)


class RankSwap(ArrayStep):
    """Metropolis swaps of two ranks, near and far, judged by the whole model's density.

    It is slower than the package's own sampler, but stays right however the model is extended.
    """

    name = "rank_swap"
    default_blocked = False
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {}

    def __init__(
        self,
        vars: Any,
        *,
        model: PymcModel = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = False,
    ) -> None:
        model = pm.modelcontext(model)
        density = model.compile_logp(**(compile_kwargs or {}))
        values = get_value_vars_from_user_vars(vars, model)
        super().__init__(values, [density], blocked=blocked, rng=rng)

    def astep(self, point: Any, density: Callable[[Any], float]) -> tuple[Any, list[Any]]:
        proposal = RaveledVars(point.data.copy(), point.point_map_info)
        ranks, current = proposal.data, density(proposal)
        order = np.argsort(ranks)
        for rung in range(ranks.size):
            distance = int(ranks.size ** self.rng.random())
            rungs = [rung, (rung + distance) % ranks.size]
            pair = order[rungs]
            ranks[pair] = ranks[pair[::-1]]
            proposed = density(proposal)
            if self.rng.standard_exponential() > current - proposed:
                order[rungs], current = pair[::-1], proposed
            else:
                ranks[pair] = ranks[pair[::-1]]
        return proposal, [{}]

    @staticmethod
    def competence(var: Any) -> Any:
        ours = isinstance(getattr(var.owner, "op", None), _PermutationRV)
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE


STEP_METHODS.append(RankSwap)
