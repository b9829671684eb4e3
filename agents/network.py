"""A permutation-equivariant network over users, whose weights do not depend on K or Nt.

Each round holds a soft guess of who will be served, and of how loud each is on the dual uplink.
It whitens the channels by that guess, and passes messages along the correlations that remain.
It sees channels only through inner products, so phases and array rotations change nothing.
"""

from collections.abc import Sequence
from pkgutil import resolve_name

import torch
from torch import Tensor, nn

from agents.environments import environment
from agents.features import Features, Tensors, Users, feature_count, read_users

LEFT_OUT = -30.0
"""The score of a user who is not live."""
_USERS_PER_CHUNK = 4096
_SCALARS = 7


class Round(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.message_width = width // 4
        self.norm = nn.LayerNorm(width)
        self.speak = nn.Linear(width, 2 + 3 * self.message_width)
        self.listen = nn.Linear(width + 2 * self.message_width + _SCALARS, width)
        self.overview = nn.Linear(self.message_width + 3, width, bias=False)
        self.update = nn.Linear(width, width)

    def forward(self, state: Tensor, users: Users, others: Tensor) -> Tensor:
        """`state` is (N, K, width). `others` (N, K, K) is 1 between distinct live users."""
        normed = self.norm(state)
        gate, boost, to_neighbours, to_rivals, to_all = self.speak(normed).split(
            [1, 1, *[self.message_width] * 3], dim=-1
        )
        chance = torch.sigmoid(2 * gate) * users.live[..., None]
        uplink_power = (
            chance[..., 0] * users.targets * torch.exp(2 * torch.tanh(boost[..., 0]) + 0.5)
        )
        residue, correlation = _whiten(users.directions, uplink_power)
        correlation = correlation * others
        taken = (uplink_power * residue).clamp(max=0.9999)
        # Without a user's own uplink power, the residue is the gain that the others leave it.
        log_residue = residue.log() - torch.log1p(-taken)
        log_cost = (users.log_needs - log_residue).clamp(max=2)
        cost = log_cost.exp()[..., None]

        burdens = torch.cat([chance, chance * cost, chance * to_neighbours], dim=-1)
        heard = correlation @ burdens
        rivals = correlation.square() @ to_rivals
        own = torch.stack([log_residue, log_cost / 2 + 1, taken], dim=-1)
        inputs = torch.cat([normed, heard, rivals, own, chance, 2 * cost.clamp(max=1.5)], dim=-1)
        headcount = chance.sum(dim=1) + 0.1
        totals = [(chance * cost).sum(dim=1) + 0.01, headcount, taken.sum(1, keepdim=True) + 0.1]
        overview = [(chance * to_all).sum(dim=1) / headcount, *(total.log() for total in totals)]
        hidden = self.listen(inputs) + self.overview(torch.cat(overview, dim=-1))[:, None]
        updated: Tensor = state + self.update(torch.relu(hidden))
        return updated


class UserNetwork(nn.Module):
    """Observations of one environment kind to a score per user (N, K), and a value (N,)."""

    def __init__(self, env: str, width: int, rounds: int, inputs: Sequence[str] = ()) -> None:
        super().__init__()
        self.env, self.width, self.inputs = env, width, tuple(inputs)
        if not environment(env).features:
            raise ValueError(f"the equivariant policy does not read the {env} environment")
        self.features: Features = resolve_name(environment(env).features)
        self.embed = nn.Linear(feature_count(self.features, inputs), width)
        self.rounds = nn.ModuleList(Round(width) for _ in range(rounds))
        self.score = nn.Linear(width, 1)
        self.worth = nn.Sequential(nn.Linear(width, width), nn.ReLU())
        self.value = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))
        nn.init.normal_(self.score.weight, std=0.01)

    def start_at(self, logit: float) -> None:
        """Centre an untrained network's scores on `logit`."""
        nn.init.constant_(self.score.bias, logit / 3)

    def forward(self, observation: Tensors) -> tuple[Tensor, Tensor]:
        users = read_users(self.features, observation, self.inputs)
        if users.live.numel() <= _USERS_PER_CHUNK:
            return self._run(users)
        # Problems with as many live users go together, so that little work is spent on padding.
        order = users.live.sum(dim=1).argsort(stable=True)
        chunks = [
            self._run(Users(*(field[rows] for field in users)))
            for rows in order.chunk(-(-users.live.numel() // _USERS_PER_CHUNK))
        ]
        scores, values = (torch.cat(parts)[order.argsort()] for parts in zip(*chunks, strict=True))
        return scores, values

    def _run(self, everyone: Users) -> tuple[Tensor, Tensor]:
        users, columns = _compact(everyone)
        live = users.live[..., None].float()
        others = live * live.mT * (1 - torch.eye(live.shape[1], device=live.device))
        state = self.embed(users.features)
        for layer in self.rounds:
            state = layer(state, users, others)
        scores = (3 * self.score(state)[..., 0]).masked_fill(~users.live, LEFT_OUT)
        worth = self.worth(state) * live
        pooled = torch.cat([worth.sum(dim=1) / 8, worth.amax(dim=1)], dim=-1)
        spread = torch.full_like(everyone.targets, LEFT_OUT).scatter(1, columns, scores)
        return spread, self.value(pooled)[:, 0]


def _compact(users: Users) -> tuple[Users, Tensor]:
    """Drop users and antennas that no problem of the chunk uses. Also returns the users kept."""
    most = max(1, int(users.live.sum(dim=1).max()))
    columns = users.live.argsort(dim=1, descending=True, stable=True)[:, :most]
    rows = torch.arange(len(columns), device=columns.device)[:, None]
    users = Users(*(field[rows, columns] for field in users))
    used = users.directions.real.abs().amax(dim=(0, 1)) + users.directions.imag.abs().amax((0, 1))
    directions = users.directions[..., used >= min(float(used.max()), 1e-20)]
    if directions.shape[2] > 2 * most:
        directions = torch.linalg.qr(directions.mH, mode="r").R.mH
    # Real and imaginary parts side by side: [Re, Im] above [−Im, Re].
    real, imag = directions.real, directions.imag
    stacked = torch.cat([torch.cat([real, imag], dim=2), torch.cat([-imag, real], dim=2)], dim=1)
    return users._replace(directions=stacked), columns


def _whiten(stacked: Tensor, uplink_power: Tensor) -> tuple[Tensor, Tensor]:
    """With C = U(I + UᴴWU)⁻¹Uᴴ: its diagonal (N, K), and |Cₖₗ|²/(CₖₖCₗₗ) (N, K, K).

    `stacked` (N, 2K, 2Nt) is U in real form, which torch multiplies faster than complex.
    """
    num_users, size = uplink_power.shape[1], stacked.shape[2]
    weighted = stacked * uplink_power.repeat(1, 2)[..., None]
    covariance = stacked.mT @ weighted + torch.eye(size, device=stacked.device)
    upper = stacked[:, :num_users]
    filters = upper @ torch.linalg.inv(covariance)
    residue = (filters * upper).sum(dim=2).clamp(min=1e-5)
    products = (stacked @ filters.mT).square().unflatten(1, (2, num_users)).sum(dim=1)
    reciprocal = residue.reciprocal()
    return residue, products * reciprocal[:, None] * reciprocal[..., None]
