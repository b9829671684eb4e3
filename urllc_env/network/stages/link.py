"""The link stage: which of the packets that are sent get decoded."""

from typing import Protocol, Self

import numpy as np

from urllc_env.arrays import Bools, Ints
from urllc_env.network.mac.harq import Tries
from urllc_env.network.stages.own import OwnStage


class LinkStage(Protocol):
    """Decides which packets get through. Pass it as `link`."""

    def decode(self, tries: Tries) -> Bools:
        """(n,) which of `tries` deliver their packet. There may be none.

        Take any randomness from `tries.luck`, so that all schedulers meet the same.
        """


class FiniteBlocklengthLink:
    """HARQ with incremental redundancy, under the normal approximation.

    A packet is decoded once Σ n·ln(1 + γ) − D·ln 2 ≥ z·√(Σ n·V(γ)), over all its pieces so far.
    """

    def decode(self, tries: Tries) -> Bools:
        return tries.information - tries.size >= tries.luck * np.sqrt(tries.variance)

    def copy_rows(self, rows: Ints, rng: np.random.Generator) -> Self:
        return self


class OwnLink(OwnStage):
    keyword = "link"

    def decode(self, tries: Tries) -> Bools:
        answer = self.stage.decode(Tries._make(array.copy() for array in tries))
        decoded = self.checked(answer, tries.rows.shape, "booleans")
        return np.asarray(decoded & tries.sinr.any(axis=1))  # nothing is decoded from no signal
