"""The rules' shared step under joint transmission: from the packets to blocks and powers.

The users are dealt over the blocks so that similar channels do not meet. Each block then admits
only a set that is predicted to meet its targets, and those who are turned away may try the next.
M counts the users with a packet ready.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.network.forecasts import has_a_chance
from urllc_env.arrays import Bools, Floats, Ints
from urllc_env.compiler import compiled
from urllc_env.network.phy.admission import Claims, admit_shares, coherence_of
from urllc_env.network.phy.clusters import JointLinks, joint_links, ranked_stations
from urllc_env.network.ready import ReadyUsers
from urllc_env.physics.packets import BLOCKLENGTH, GAP
from urllc_env.physics.sinr import row_gain, squared

STRICT_ORDER = 100.0
"""A step in `log_worth` that no difference in the channels outweighs."""
_LEAST_LOG_WORTH = -STRICT_ORDER
_REACH = 0.5
"""A user aims at no more than this share of the SINR that it would get alone."""
_MOST_CANDIDATES = 1.25
"""Of a block, as a share of its planned layers. More would only be turned away."""
# In the dealing, a block costs a user the squared correlations with its members. Beside those,
# each member costs a little, and the logarithm of the user's gain there counts in its favour.
_ANY_MEMBER = 0.005
_OWN_GAIN = 0.4
_MOST_STALE, _FEWEST_STALE = 0.16, 3
"""A network is overloaded if more packets are in their last slot with no try than this share of
its planned layers, and than this number."""
_EARLIER_PIECES = 3
"""A retry must also outweigh the dispersion of the tries before it: about that of so many."""


class Requests(NamedTuple):
    """(M,) each."""

    log_worth: Floats
    """Of being served now. Those with the least are the first to be turned away."""
    needs: Floats
    """In nats per channel use of one block."""
    margins: Floats
    """Linear, on the SINR that would just bring them."""
    least_levels: Floats
    """As in `Claims`. Below 1 for a last try, which is surely lost if it is turned away."""


def deviations(users: ReadyUsers) -> Floats:
    """(M,) of the information that each packet needs, in nats per channel use of one block."""
    pieces = 1 + _EARLIER_PIECES * (users.gathered > 0)
    return np.asarray(np.sqrt(pieces / users.packets[:, BLOCKLENGTH]))


def admitted_shares(users: ReadyUsers, requests: Requests, layers: float) -> Floats:
    """(N, B, U) each beam's share of all S budgets.

    `layers` are the users that a block is planned to hold, as a share of all antennas. Where
    packets are fewer, each is spread over several blocks.
    """
    state = users.state
    assert state.joint_channels is not None
    assert state.joint_error_variance is not None
    blocks, _, stations, antennas = state.joint_channels.shape[1:]
    # Link b·M + m is user m in block b.
    links = joint_links(
        users.pick_blocks(state.joint_channels).reshape(-1, stations, antennas),
        users.pick_blocks(state.joint_error_variance).reshape(-1, stations),
        np.tile(ranked_stations(users.pick_rows(state.path_gains)), (blocks, 1)),
        state.cluster_size,
        state.problems.power,
    )
    gains = _cluster_gains(links).reshape(blocks, -1)
    is_excess = _excess(users, room=layers * blocks * stations * antennas)
    requests = Requests(
        log_worth=np.where(is_excess, _LEAST_LOG_WORTH, requests.log_worth),
        needs=requests.needs * has_a_chance(users, state.cluster_size * gains),
        margins=requests.margins * users.packets[:, GAP],
        least_levels=np.where(is_excess, 1.0, requests.least_levels),
    )
    episode_starts = users.station_starts[::stations].copy()
    coherence = coherence_of(state.phase_error_deg)
    powers = _powers(links, requests, episode_starts, gains, layers * antennas, coherence)
    return users.among_all(np.minimum(powers / stations, 1))  # rounding may pass it


def _excess(users: ReadyUsers, room: float) -> Bools:
    """(M,) in overload, the packets that have waited in vain until their last slot. They go last.

    Otherwise every packet would soon wait for its last slot, and none could have a retry.
    """
    state = users.state
    rows, places = np.divmod(users.places, len(state.deadlines))
    is_stale = (users.slots_left == 1) & (users.gathered == 0) & (state.deadlines[places] > 1)
    is_overloaded = np.bincount(rows, is_stale) > max(_MOST_STALE * room, _FEWEST_STALE)
    return np.asarray(is_stale & is_overloaded[rows])


@compiled
def _powers(
    links: JointLinks,
    requests: Requests,
    episode_starts: Ints,
    gains: Floats,
    layers_per_station: float,
    coherence: float,
) -> Floats:
    """(B, M) in one station's budget. `gains` (B, M) are from `_cluster_gains`."""
    num_blocks, num_users = gains.shape
    powers = np.zeros((num_blocks, num_users))
    lacking = requests.needs.copy()
    is_dealt = np.zeros((num_blocks, num_users), np.bool_)
    most = math.ceil(_MOST_CANDIDATES * layers_per_station * links.variances.shape[1])
    for row in range(len(episode_starts) - 1):
        first, last = episode_starts[row], episode_starts[row + 1]
        order = first + np.argsort(-requests.log_worth[first:last], kind="mergesort")
        order = order[requests.needs[order] > 0]
        pieces = _pieces(links, requests, gains, order, layers_per_station)
        _deal(links, gains, order, pieces, most, is_dealt)
        for block in range(num_blocks):
            members = _candidates(is_dealt, lacking, gains, order, block, most)
            if not len(members):
                continue
            targets = np.empty(len(members))
            for entry, user in enumerate(members):
                nats = lacking[user] / max(is_dealt[block:, user].sum(), 1)
                wanted = requests.margins[user] * math.expm1(min(nats, 50.0))
                targets[entry] = min(wanted, _REACH * gains[block, user])
            claims = Claims(targets, requests.log_worth[members], requests.least_levels[members])
            kept, found = admit_shares(links, block * num_users + members, claims, coherence)
            for entry, power in zip(kept, found):  # noqa: B905 (Numba's zip has no `strict`)
                user = members[entry]
                powers[block, user] = power
                lacking[user] -= math.log1p(targets[entry] / requests.margins[user])
    return powers


@compiled
def _cluster_gains(links: JointLinks) -> Floats:
    """Each link's SNR if it had one station's budget on its whole cluster."""
    antennas = links.channels.shape[1] // links.variances.shape[1]
    gains = np.zeros(len(links.channels))
    for link in range(len(gains)):
        for station in links.clusters[link]:
            start = station * antennas
            gains[link] += row_gain(links.channels[link, start : start + antennas])
    return gains


@compiled
def _pieces(
    links: JointLinks, requests: Requests, gains: Floats, order: Ints, layers_per_station: float
) -> Ints:
    """The blocks for each user of `order`: its part of its cluster's room, or what it must have."""
    num_blocks = len(gains)
    demands = np.zeros(links.variances.shape[1])
    for user in order:
        for station in links.clusters[user]:
            demands[station] += requests.needs[user] / links.clusters.shape[1]
    pieces = np.empty(len(order), np.int64)
    for entry, user in enumerate(order):
        need = requests.needs[user]
        demand = 0.0
        for station in links.clusters[user]:
            demand += demands[station] / links.clusters.shape[1]
        fair = num_blocks * layers_per_station * need / demand
        # A weak user leaves most of the budget to the others, if more blocks let it.
        sinr = _REACH**2 * gains[:, user].mean() / requests.margins[user]
        least = need / max(math.log1p(sinr), need / num_blocks)
        pieces[entry] = min(max(math.floor(fair), math.ceil(least)), num_blocks)
    return pieces


@compiled
def _deal(
    links: JointLinks, gains: Floats, order: Ints, pieces: Ints, most: int, is_dealt: Bools
) -> None:
    """In `order`, each user takes the blocks whose members are least like it. Sets `is_dealt`."""
    num_blocks, num_users = gains.shape
    members = np.empty((num_blocks, most), np.int64)
    sizes = np.zeros(num_blocks, np.int64)
    costs = np.empty(num_blocks)
    for entry, user in enumerate(order):
        for block in range(num_blocks):
            costs[block] = math.inf
            if sizes[block] == most or gains[block, user] == 0:
                continue
            link = block * num_users + user
            crowding = 0.0
            for member in members[block, : sizes[block]]:
                other = block * num_users + member
                both_ways = _product(links, link, other) + _product(links, other, link)
                crowding += _ANY_MEMBER + both_ways / (gains[block, user] * gains[block, member])
            costs[block] = crowding - _OWN_GAIN * math.log(gains[block, user])
        for _ in range(pieces[entry]):
            best = np.argmin(costs)
            if costs[best] < math.inf:
                costs[best] = math.inf
                is_dealt[best, user] = True
                members[best, sizes[best]] = user
                sizes[best] += 1


@compiled
def _product(links: JointLinks, link: int, other: int) -> float:
    """|h·gᴴ|² of two links, over the cluster of the first."""
    antennas = links.channels.shape[1] // links.variances.shape[1]
    product = 0j
    for place in range(links.clusters.shape[1]):
        station = links.clusters[link, place]
        if links.is_near[other, station]:
            for antenna in range(np.uintp(station * antennas), np.uintp((station + 1) * antennas)):
                theirs = links.channels[other, antenna]
                product += links.channels[link, antenna] * theirs.conjugate()
    return squared(product)


@compiled
def _candidates(
    is_dealt: Bools, lacking: Floats, gains: Floats, order: Ints, block: int, most: int
) -> Ints:
    """Those who were dealt this block, and those whom earlier blocks have turned away."""
    members = np.empty(most, np.int64)
    count = 0
    for user in order:
        is_left_over = is_dealt[:block, user].any() and not is_dealt[block:, user].any()
        is_wanted = is_dealt[block, user] or is_left_over
        if is_wanted and count < most and lacking[user] > 1e-9 and gains[block, user] > 0:
            members[count] = user
            count += 1
    return members[:count]
