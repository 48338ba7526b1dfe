"""Cramér-Rao bounds where some of a scene's parameters are known, exactly or with an uncertainty."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from spadelab.arrays import Floats
from spadelab.errors import InputError
from spadelab.inference.responses.fisher import column_bounds, cramer_rao
from spadelab.inference.responses.known import Known
from spadelab.inference.responses.scene_models import PAIR, SceneModel

KnownArgument = Mapping[str, Any] | Iterable[str] | None
"""Names such as ("c", "p"), a mapping as for `Known.of`, or text with either, such as "c,p=0.5+-0.01"."""


@dataclass(frozen=True)
class KnownParameters:
    """What a bound assumes to be known. Unlike a fit, it needs no values: it is given the whole scene."""

    model: SceneModel
    """The scene's model, with the parameters whose values were given."""
    names: frozenset[str]
    """The parameters that were named without a value, and so are fixed at each scene's own."""

    @classmethod
    def of(cls, known: KnownArgument, model: SceneModel = PAIR) -> Self:
        """Return what a user gave, or raise InputError."""
        names: list[str] = []
        valued: Any = known
        if isinstance(known, str):
            items = [item for item in re.split(r"[,;\s]+(?=[A-Za-z])", known.strip(" ,;")) if item]
            names = [item for item in items if item.isalnum()]
            valued = ",".join(item for item in items if item not in names)
        elif isinstance(known, Iterable) and not isinstance(known, Mapping):
            names, valued = [str(name) for name in known], None
        given = Known.of(valued)
        for name in names:
            model.knowing({name: 0.0})  # This refuses a name that the model lacks.
            if name in given:
                raise InputError(f"The known parameter {name} is given twice. Give it once.")
        return cls(model.knowing(given), frozenset(names))

    def __contains__(self, name: str) -> bool:
        return name in self.names or name in self.model.known

    @property
    def values(self) -> dict[str, float]:
        """The values that were given, by name."""
        return {name: each.value for name, each in self.model.known.items()}

    @property
    def free(self) -> list[str]:
        """The parameters that are not fixed. A share that the fixed ones determine is fixed too."""
        free = [name for name in self.model.names if name not in {*self.names, *self.model.known.fixed}]
        shares = self._tied_shares(free)
        return [name for name in free if [name] != shares]

    @property
    def unknowns(self) -> int:
        """The number of modes that it takes to determine the scene."""
        unknown = [name for name in self.model.names if name not in self]
        return len(unknown) - bool(self._tied_shares(unknown))

    def bounds(self, sensitivity: Floats) -> Floats:
        """Return each parameter's least standard deviation (..., parameters), which is 0 for a fixed one.

        `sensitivity` holds the whitened derivatives (..., data, parameters). A parameter that is known with
        the uncertainty σ adds 1/σ² to its diagonal element of the Fisher matrix.
        """
        names, free, weights = self.model.names, self.free, self.model.priors[1]
        priors = np.diag(weights)[weights > 0]
        rows = np.concatenate(
            [sensitivity, np.broadcast_to(priors, sensitivity.shape[:-2] + priors.shape)], -2
        )
        sigma = np.zeros((*rows.shape[:-2], len(names)))
        columns = [names.index(name) for name in free]
        shares = [names.index(name) for name in self._tied_shares(free)]
        if not shares:
            if columns:
                sigma[..., columns] = cramer_rao(rows[..., columns])
            return sigma
        # One share is 1 less the others and has no column, so its bound needs another in that role.
        for dependent, wanted in ((shares[-1], columns[:-1]), (shares[0], shares[-1:])):
            kept = [column for column in columns if column != dependent]
            changes = rows[..., kept] - rows[..., [dependent]] * np.isin(kept, shares)
            found = column_bounds(np.moveaxis(changes, (-1, -2), (0, 1)), map(kept.index, wanted))
            sigma[..., wanted] = np.moveaxis(found, 0, -1)
        return sigma

    def _tied_shares(self, names: list[str]) -> list[str]:
        """Return the shares among `names`, if the model lists every share so that their sum is fixed."""
        shares = self.model.names[self.model.count :]
        return [name for name in names if name in shares] if len(shares) == self.model.count else []
