"""A user's own channels as a channel model."""

import hashlib
import warnings
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from urllc_env.arrays import Complexes, Ints
from urllc_env.files import read_channels
from urllc_env.files.survey import refuse_survey_keywords
from urllc_env.instances.splits import SPLITS, SampleGrid
from urllc_env.names import require_known
from urllc_env.physics.channels import Drop

SPLIT_RULE = 2
"""How stored channels are split. Rule 1 lets runs and sweeps that began under it go on."""
# In these, the sample axes are the subcarriers and instants of one placement of the users.
_ONE_DROP_LAYOUTS = ("deepmimo", "sionna-rt")

Reader = Callable[..., Complexes]
"""`read_channels` on one source, lacking only `part`."""


@dataclass(frozen=True, eq=False)
class StoredChannels:
    """Draws a sample of `channels` (N, pool, Nt), then K of its users if the pool is larger.

    A band's blocks stand side by side on the last axis, so that splits and pools need not know.
    """

    channels: Complexes
    origin: str | None
    """The file's path as it was given, or None for an array."""
    split: str
    _: KW_ONLY
    grid: SampleGrid
    blocks: int | None = None
    first: int = 0
    """The position of `channels[0]` in the whole source."""
    is_chosen: bool = True
    """False for the "all" of someone who named no split."""
    is_final: bool = False
    """Serves as every split, as the channels of a `Scenario` object do under rule 1."""
    reread: Reader | None = None
    """Reaches the samples that `limit` left out."""
    per_user: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """What a drawn file adds, (samples, users) each, for the whole source."""
    users: Ints | None = None
    """The positions of this pool in the whole source, if it is only a part."""
    stream: str | None = None
    """The stream that a drawn file comes from."""
    reading: Mapping[str, Any] = field(default_factory=dict)
    """The keywords that read it."""

    def __call__(
        self, rng: np.random.Generator, count: int, num_users: int, num_antennas: int, /
    ) -> Drop:
        return self.pick(rng, count, num_users)[1]

    def pick(self, rng: np.random.Generator, count: int, num_users: int) -> tuple[Ints, Drop]:
        """Random samples (count,), and K users of each."""
        samples = rng.integers(len(self.channels), size=count)
        if num_users == self.channels.shape[1]:
            return samples, self.drop(samples)
        return samples, self.drop(
            samples, np.array([self._pick_users(rng, num_users) for _ in samples])
        )

    def drop(self, samples: Ints, users: Ints | None = None) -> Drop:
        """`samples` (count,), with `users` (count, K) of each, or all."""
        rows = self.channels[samples] if users is None else self.channels[samples[:, None], users]
        gains, positions = (
            self._beside(name, samples, users) for name in ("path_gains", "positions")
        )
        return Drop(self.unfolded(rows), gains, positions)

    def picks(self, sample: int) -> Ints | None:
        """(1, K) the packet choices that a sample was drawn with."""
        return self._beside("picks", np.array([sample]), None)

    def _beside(self, name: str, samples: Ints, users: Ints | None) -> NDArray[Any] | None:
        if name not in self.per_user:
            return None
        rows: NDArray[Any] = self.per_user[name][self.first + samples]
        rows = rows if self.users is None else rows[:, self.users]
        return rows if users is None else np.take_along_axis(rows, users, 1)

    @property
    def num_antennas(self) -> int:
        return int(self.channels.shape[2]) // (self.blocks or 1)

    def unfolded(self, rows: Complexes) -> Complexes:
        """Some of `channels`, as (count, K, Nt) or (count, blocks, K, Nt)."""
        if self.blocks is None:
            return rows
        return np.ascontiguousarray(rows.reshape(*rows.shape[:2], self.blocks, -1).swapaxes(1, 2))

    def replay(
        self, rng: np.random.Generator, slots: int, num_users: int, index: int | None
    ) -> Complexes:
        """(slots, K, Nt) consecutive samples of one set of users: stretch `index`, or any."""
        if index is None:
            start = int(rng.integers(len(self.channels) - slots + 1))
        else:
            start = self.stretch(slots, index).start
        stretch = self.channels[start : start + slots, :, : self.num_antennas]
        return stretch[:, self._pick_users(rng, num_users)]

    def stretch(self, slots: int, index: int) -> range:
        """The samples of episode `index`. After the last whole stretch, they start again."""
        start = index % (len(self.channels) // slots) * slots
        return range(start, start + slots)

    def can_split(self, num_users: int) -> bool:
        pool = self.channels.shape[1]
        users = self.grid.users("test", pool, num_users)
        return not self.grid.is_few if users is None else len(users) >= num_users

    def restricted(self, split: str, num_users: int) -> "StoredChannels":
        """What `read_stored` gives for `split` of the same source."""
        require_known("split", split, SPLITS)
        if self.is_final or split == self.split:
            return self if self.is_chosen else replace(self, is_chosen=True)
        if self.split != "all":
            raise ValueError(
                f"these channels hold only their {self.split} split, so they have no "
                f"{split!r} split; make the scenario without a split"
            )
        read = self.reread or (
            lambda part: self.unfolded(self.channels[_as_slice(part(self.grid.lengths))])
        )
        part = _read_split(read, self.origin, split, num_users, self.grid)
        return replace(part, per_user=self.per_user, stream=self.stream, reading=self.reading)

    def require_size(self, num_users: int, num_antennas: int, num_blocks: int | None) -> None:
        pool, antennas, blocks = self.channels.shape[1], self.num_antennas, self.blocks or 1
        if num_blocks not in (None, blocks):
            raise ValueError(
                f"num_blocks is {num_blocks}, but the channels have {blocks}; see --axes"
            )
        if num_antennas != antennas:
            raise ValueError(f"num_antennas is {num_antennas}, but the channels have {antennas}")
        if num_users > pool:
            raise ValueError(f"num_users is {num_users}, but the channels have only {pool} users")

    def describe(self) -> dict[str, Any]:
        return {
            "origin": self.origin,
            "split": self.split,
            "shape": list(self.channels.shape),
            "sha256": hashlib.sha256(self.channels.data).hexdigest(),
            **({} if self.blocks is None else {"blocks": self.blocks}),
            **({"split_rule": self.grid.rule} if self.grid.rule > 1 else {}),
        }

    def _pick_users(self, rng: np.random.Generator, num_users: int) -> Ints:
        pool = self.channels.shape[1]
        return np.arange(pool) if num_users == pool else rng.choice(pool, num_users, replace=False)


def read_stored(
    source: str | PathLike[str] | ArrayLike,
    split: str | None,
    num_users: int | None,
    split_rule: int = SPLIT_RULE,
    **reading: Any,
) -> StoredChannels:
    """Read one split of a file or array, or all of it. `reading` goes to `read_channels`.

    Splits refer to the whole source, so that `limit` never moves a sample between them.
    """
    if split is not None:
        require_known("split", split, SPLITS)
    origin = str(source) if isinstance(source, str | PathLike) else None
    reading = refuse_survey_keywords(reading, "this is one cell; use --env network")
    grid = SampleGrid((), split_rule, str(reading.get("layout")).startswith(_ONE_DROP_LAYOUTS))
    read = partial(read_channels, source, **reading)
    stored = _read_split(read, origin, split or "all", num_users, grid)
    if stored.split == "all" and len(stored.channels) < stored.grid.total:
        anywhere = Path(source).absolute() if isinstance(source, str | PathLike) else source
        stored = replace(stored, reread=partial(read_channels, anywhere, **reading))
    return replace(
        stored, is_chosen=split is not None, reading=reading | {"split_rule": split_rule}
    )


def _read_split(
    read: Reader, origin: str | None, split: str, num_users: int | None, grid: SampleGrid
) -> StoredChannels:
    """Only the reader knows the lengths of `grid`, and only its answer shows the pool."""
    first = 0

    def part(lengths: tuple[int, ...], may_be_pool: bool) -> range:
        nonlocal grid, first
        grid = replace(grid, lengths=lengths)
        samples = grid.samples("all" if may_be_pool and grid.is_few else split)
        first = samples.start
        return samples

    channels = read(part=partial(part, may_be_pool=num_users is not None))
    pool = channels.shape[-2]
    users = grid.users(split, pool, num_users or pool)
    if users is not None:
        channels = channels[..., users, :]
    elif split != "all" and grid.is_few and num_users == pool:
        channels = read(part=partial(part, may_be_pool=False))
    blocks = channels.shape[1] if channels.ndim == 4 else None
    if blocks is not None:
        channels = channels.swapaxes(1, 2).reshape(len(channels), channels.shape[2], -1)
    channels = np.ascontiguousarray(channels)
    if num_users is not None and num_users > channels.shape[1]:
        raise ValueError(
            f"num_users is {num_users}, but the {split!r} split of the channels has only "
            f"{channels.shape[1]} of their {pool} users"
        )
    if grid.one_drop and users is None and split != "all":
        warnings.warn(
            "these channels are one drop, so every split shows the same users in the same places; "
            "to test on other users, draw from a larger pool with num_users (--num-users)",
            stacklevel=2,
        )
    return StoredChannels(
        channels, origin, split, grid=grid, blocks=blocks, first=first, users=users
    )


def _as_slice(samples: range) -> slice:
    return slice(samples.start, samples.stop)
