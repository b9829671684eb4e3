"""Each tool's form of the same gains reads back, in order, and `inspect` offers it."""

import numpy as np
import pytest
from files.matlab_writers import save_octave, save_v5, save_v73
from numpy.testing import assert_array_equal

from urllc_env.files import GuessWarning, load_channels, read_channels, summarise

pytestmark = pytest.mark.filterwarnings("error")

# Outer sample, inner sample, user, antenna.
GAINS = np.arange(1, 421).reshape(5, 7, 3, 4) * (1 + 2j)


def arranged(order):
    """`GAINS` with its axes (o, i, u, a) in `order`, and an axis of length 1 for each 1."""
    values = np.einsum(f"oiua->{order.replace('1', '')}", GAINS)
    return np.expand_dims(values, [axis for axis, name in enumerate(order) if name == "1"])


def read_as_offered(path, flag, value):
    """The channels, and the lengths that `part` is told."""
    (summary,) = [summary for summary in summarise(path) if summary.readings]
    ((flags, outcome),) = [offer for offer in summary.readings if offer[0][-2:] == (flag, value)]
    options = {name[2:]: word for name, word in zip(flags[::2], flags[1::2], strict=True)}
    told = []

    def part(lengths):
        told.append(lengths)
        return range(int(np.prod(lengths)))

    channels = read_channels(path, **options, part=part)
    assert outcome == "samples {}, users {}, antennas {}".format(*channels.shape)
    return channels, *told


@pytest.fixture(params=[save_v5, save_v73, save_octave])
def mat(request, tmp_path):
    def write(**variables):
        request.param(tmp_path / "h.mat", variables)
        return tmp_path / "h.mat"

    return write


@pytest.mark.parametrize(
    ("order", "flag", "value"),
    [
        ("u1aoi", "--layout", "deepmimo"),
        ("ou11a1i", "--layout", "sionna"),
        ("o1au11i", "--layout", "sionna-uplink"),
        ("u11aoi", "--layout", "sionna-rt"),
        ("u1aio", "--layout", "quadriga"),
        ("1aiou", "--layout", "quadriga-stacked"),
        ("oiua", "--axes", "sample,sample,user,antenna"),
        ("uaio", "--axes", "user,antenna,sample,drop"),
        ("auio", "--axes", "antenna,user,sample,drop"),
    ],
)
def test_arrays(mat, order, flag, value):
    path = mat(H=arranged(order))
    channels, lengths = read_as_offered(path, flag, value)
    assert_array_equal(channels, GAINS.reshape(35, 3, 4))
    assert lengths == ((5, 1, 7) if order.endswith("1i") else (5, 7))
    last = read_channels(path, **{flag[2:]: value}, part=lambda _: range(28, 35))
    assert_array_equal(last, GAINS[4])


@pytest.mark.parametrize("axes", ["user,antenna,sample", "antenna,user,sample"])
def test_samples_last(mat, axes):
    path = mat(H=arranged("".join(word[0] for word in axes.split(",")[:2]) + "io")[..., 0])
    channels, lengths = read_as_offered(path, "--axes", axes)
    assert_array_equal(channels, GAINS[0])
    assert lengths == (7,)


def test_quadriga_links_in_a_cell(mat):
    links = arranged("u1aio")
    channels, lengths = read_as_offered(mat(H=list(links)), "--layout", "quadriga")
    assert_array_equal(channels, GAINS.reshape(35, 3, 4))
    assert lengths == (5, 7)
    channels, lengths = read_as_offered(mat(H=list(links[..., 0])), "--layout", "quadriga")
    assert_array_equal(channels, GAINS[0])
    assert lengths == (1, 7)
    with pytest.warns(GuessWarning, match="transmitter 0 of 2"):
        channels = load_channels(mat(H=[[link, -link] for link in links]), layout="quadriga")
    assert_array_equal(channels[:7], GAINS[0])
    with pytest.raises(ValueError, match="one link per user"):
        load_channels(mat(H=links[0]), layout="quadriga")


def base_station(links):
    users = [
        {"channel": link, "loc": np.ones((1, 3)), "paths": {"power": np.ones((1, 1 + k))}}
        for k, link in enumerate(links)
    ]
    return {"user": users, "basestation": [{"channel": np.full((4, 4, 7), 1j)}]}


@pytest.mark.parametrize(("order", "layout"), [("ou1ai", "deepmimo"), ("ouai", "deepmimo-v1")])
def test_deepmimo_struct(mat, order, layout):
    links = list(arranged(order)[0])
    links[0] = np.zeros(links[0].shape)  # MATLAB stores a user without a path as real zeros.
    channels, lengths = read_as_offered(mat(D=[base_station(links)]), "--layout", layout)
    assert_array_equal(channels, GAINS[0] * [[0], [1], [1]])
    assert lengths == (7,)
    assert summarise(mat(D=[base_station(links)]))[0].description.startswith("complex")


def test_deepmimo_base_stations_and_scenes(mat):
    stations = [base_station(links) for links in arranged("ou1ai")]
    path = mat(D=stations)
    with pytest.warns(GuessWarning) as said:
        assert_array_equal(load_channels(path, layout="deepmimo"), GAINS[0])
    variable, station = said
    assert "--var D.user.channel" in str(variable.message)
    assert "base station 0 of 5" in str(station.message)
    assert_array_equal(load_channels(path, var="D{3}.user.channel", layout="deepmimo"), GAINS[2])
    channels, lengths = read_as_offered(mat(D=[[s] for s in stations]), "--layout", "deepmimo")
    assert_array_equal(channels, GAINS.reshape(35, 3, 4))
    assert lengths == (5, 7)


def test_deepmimo_struct_from_python(mat):
    path = mat(D=[{"user": {"channel": arranged("ou1ai")[0]}}])
    assert_array_equal(read_as_offered(path, "--layout", "deepmimo")[0], GAINS[0])
