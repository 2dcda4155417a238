"""Parcels as bytes for other processes, with each prior packed once and never sent back.

A prior is a model of the whole panel, such as its trees. Every job and every fit refers to it, so
plain pickles would each hold a copy, and the fits would come home with one for each parcel.
"""

import io
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from skng._engine.model import Prior
from skng._engine.parallel import Answer, Parcel
from skng._numerics.types import Array


@dataclass(frozen=True, eq=False)
class Packed:
    """A pickle that refers to priors by a key."""

    #: The bytes, or whatever stands for them where the workers can fetch them.
    data: Any
    #: The priors that it refers to, directly or through each other, with their pickles.
    priors: dict[int, tuple[Prior, "Packed"]]

    def shelf(self) -> dict[int, Any]:
        """Return the `data` of those priors, as `work` takes it."""
        return {key: packed.data for key, (_, packed) in self.priors.items()}

    def opened(self, reply: bytes) -> Answer:
        """Return a worker's answer to this parcel, with our own priors in it."""
        return _Unpickler(reply, lambda key: self.priors[key][0]).load()


class Packer:
    """Packs parcels. A prior is handed to `publish` once for as long as some parcel needs it."""

    def __init__(self, publish: Callable[[Array], Any] = lambda data: data) -> None:
        self._publish = publish
        self._published: WeakValueDictionary[int, Packed] = WeakValueDictionary()

    def __call__(self, parcel: Parcel) -> Packed:
        """Return a parcel's bytes, and those of its priors."""
        return Packed(*self._pack(parcel))

    def _pack(self, value: Any) -> tuple[bytes, dict[int, tuple[Prior, Packed]]]:
        priors = {}

        def key_of(prior: Prior) -> int | None:
            if prior is value:
                return None
            if (packed := self._published.get(id(prior))) is None:
                data, inner = self._pack(prior)
                # As an array, since joblib shares a large one through a single mapped file.
                packed = Packed(self._publish(np.frombuffer(data, np.uint8)), inner)
                self._published[id(prior)] = packed
            priors.update({**packed.priors, id(prior): (prior, packed)})
            return id(prior)

        return _dumps(value, key_of), priors


def work(data: bytes, shelf: Mapping[int, Array]) -> bytes:
    """Do a packed parcel's work, and return the packed answer."""
    priors: dict[int, Prior] = {}

    def prior_of(key: int) -> Prior:
        if key not in priors:
            priors[key] = _Unpickler(shelf[key], prior_of).load()
        return priors[key]

    answer = _Unpickler(data, prior_of).load().work()
    keys = {id(prior): key for key, prior in priors.items()}
    return _dumps(answer, lambda prior: keys.get(id(prior)))


def _dumps(value: Any, key_of: Callable[[Prior], int | None]) -> bytes:
    file = io.BytesIO()
    _Pickler(file, key_of).dump(value)
    return file.getvalue()


def _prior(key: int) -> Prior:
    """Stand in a pickle for the function that its `_Unpickler` is given."""
    raise NotImplementedError


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, key_of: Callable[[Prior], int | None]) -> None:
        super().__init__(file)
        self.key_of = key_of

    # `persistent_id` is meant for this, but would be called for every number and tuple too.
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Prior) and (key := self.key_of(value)) is not None:
            return _prior, (key,)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: Any, prior_of: Callable[[int], Prior]) -> None:
        super().__init__(io.BytesIO(data))
        self.prior_of = prior_of

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self.prior_of if found is _prior else found
