"""What the base station knows of the channels that a scenario draws."""

import warnings
from dataclasses import dataclass

import numpy as np

from urllc_env.arrays import Complexes, Floats, as_floats, as_positive
from urllc_env.physics.channels import jakes_correlation
from urllc_env.physics.estimation import error_variances, known_share, mean_gains

PerUser = float | tuple[float, ...]
ERROR_FIELDS = {"csi_error_db", "error_variance", "pilot_snr_db", "estimate_age"}
"""Any one of them makes the channels estimates."""


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    """The estimation error, given as a level or by its causes. The fields are `Scenario`'s."""

    csi_error_db: PerUser | None
    error_variance: PerUser | None
    pilot_snr_db: float | None
    speed: float | None
    carrier: float
    estimate_age: float | None

    def __post_init__(self) -> None:
        as_positive("carrier", self.carrier)
        levels = [n for n in ("csi_error_db", "error_variance") if getattr(self, n) is not None]
        causes = [
            n for n in ("pilot_snr_db", "speed", "estimate_age") if getattr(self, n) is not None
        ]
        if levels and causes:
            raise ValueError(
                f"give the error as {levels[0]} or by causes such as {causes[0]}, not both"
            )
        if self.speed is not None and self.estimate_age is None:
            raise ValueError("speed needs estimate_age (--estimate-age), or --env traffic")
        if self.estimate_age is not None and self.speed is None:
            raise ValueError("estimate_age needs a speed")
        if (
            self.estimate_age is not None
            and not 0 <= as_floats("estimate_age", self.estimate_age) < np.inf
        ):
            raise ValueError(
                f"estimate_age must be at least 0 s and finite, got {self.estimate_age}"
            )
        if (
            self.pilot_snr_db is not None
            and not abs(as_floats("pilot_snr_db", self.pilot_snr_db)) <= 400
        ):
            raise ValueError(f"pilot_snr_db must lie between -400 and 400, got {self.pilot_snr_db}")

    @property
    def correlation(self) -> float:
        """ρ = J₀(2π·f_D·τ) between the channel when it was measured and when it is used."""
        if self.speed is None:
            return 1.0
        return jakes_correlation(self.speed, self.carrier, self.estimate_age or 1e-300)

    def share(self, path_gains: Floats) -> Floats:
        """Of each path gain, what the estimate holds."""
        return known_share(path_gains, self.pilot_snr_db, self.correlation)

    def has_error(self, num_users: int) -> bool:
        probe = np.ones((num_users, 1), np.complex128)
        return self.estimates(probe, np.ones(num_users))[1] is not None

    def estimates(
        self, channels: Complexes, path_gains: Floats | None
    ) -> tuple[Complexes, Floats | None]:
        """The estimates (..., K, Nt) and their σ² (..., K). `path_gains` broadcasts to the latter.

        Under a level, the drawn channels are the estimates. Under causes, they are scaled down to
        the share of the path gain that an estimate holds, and the error has the rest.
        """
        if self.pilot_snr_db is None and self.correlation == 1:
            return channels, error_variances(channels, self.csi_error_db, self.error_variance)
        if path_gains is None:
            warnings.warn(
                "these channels come without path gains, so each user's own mean gain per antenna "
                "stands for its path gain in the estimation error",
                stacklevel=1,
            )
            path_gains = mean_gains(channels)
        gains = np.broadcast_to(path_gains, channels.shape[:-1])
        share = self.share(gains)
        return channels * np.sqrt(share)[..., None], gains * (1 - share)
