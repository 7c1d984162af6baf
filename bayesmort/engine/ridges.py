"""Coordinates that straighten a curved ridge in a posterior, which whitening cannot do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from bayesmort.types import Array, PymcModel


@dataclass(frozen=True)
class RidgeCoordinates:
    """A change of some unconstrained variables of a model.

    It changes no prior and no posterior, only the speed of sampling.

    Attributes
    ----------
    transforms
        The variables, in the order of the functions' arguments, with the name of the PyMC transform
        that the change assumes for each.
    straighten, restore
        From the unconstrained variables to the sampler's coordinates, and back. The first
        gives only the start, so it may be rough. If the Jacobian determinant of the second is not
        constant, it gives the logarithm of that after the variables.
    """

    transforms: Mapping[str, str | None]
    straighten: Callable[..., Sequence[Array]]
    restore: Callable[..., Sequence[Array]]

    def suits(self, model: PymcModel) -> bool:
        """A user's prior may give a variable another range, or replace it."""
        found = {
            variable.name: getattr(model.rvs_to_transforms[variable], "name", None)
            for variable in model.free_RVs
        }
        return self.transforms.items() <= found.items()
