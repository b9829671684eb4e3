import zipfile
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from urllc_env.files import load_channels, summarise

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*guessed (samples|that the channels)")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.pt"


@pytest.mark.parametrize("is_zip", [True, False])
@pytest.mark.parametrize(
    "saved",
    [
        lambda h: h,
        lambda h: h.to(torch.complex64).requires_grad_(),
        lambda h: torch.nn.Parameter(h),
        lambda h: h.conj().resolve_conj().conj(),
        lambda h: torch.cat([-h, h]).mT.contiguous().mT[5:],
        lambda h: list(h),
        lambda h: {"snr": 10, "title": "run", 3: {"H": h, "mask": h.real > 0}},
        lambda h: (h, torch.arange(5)),
    ],
    ids=["tensor", "gradient", "parameter", "conjugate", "view", "list", "dict", "tuple"],
)
def test_ways_to_save_one_tensor(path, clean, saved, is_zip):
    torch.save(saved(torch.tensor(clean)), path, _use_new_zipfile_serialization=is_zip)
    assert_array_equal(load_channels(path), clean)
    assert_array_equal(load_channels(path, part=lambda total: range(3, total)), clean[3:])
    assert summarise(path)[0].description == "complex, shape (5, 3, 4)"


def test_parts_in_half_precision(path, clean):
    torch.save(torch.view_as_real(torch.tensor(clean)).to(torch.bfloat16), path)
    assert_allclose(load_channels(path, axes="sample,user,antenna,complex"), clean, rtol=2**-7)


def test_the_pair_of_sionna_rt(path, clean):
    cfr = torch.tensor(clean.transpose(1, 2, 0)[:, None, None, :, None])
    torch.save((cfr.real.clone(), cfr.imag.clone()), path)
    assert_array_equal(load_channels(path, layout="sionna-rt"), clean)


def test_an_archive_that_was_packed_again(path, tmp_path, clean, monkeypatch):
    torch.save(torch.tensor(clean), path)
    packed = tmp_path / "packed.pt"
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name))
    assert_array_equal(load_channels(packed), clean)
    monkeypatch.setattr("urllc_env.files.limits.MAX_ARRAY_BYTES", clean.nbytes - 1)
    assert_array_equal(load_channels(path, limit=1), clean[:1])
    with pytest.raises(ValueError, match="save them again"):
        load_channels(packed, limit=1)


class MakesAFile:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("is_zip", [True, False])
def test_pickled_code_is_never_run(path, tmp_path, clean, monkeypatch, is_zip):
    monkeypatch.setenv("TORCH_FORCE_NO_WEIGHTS_ONLY_LOAD", "1")
    saved = {"H": torch.tensor(clean), "extra": MakesAFile(tmp_path / "ran")}
    torch.save(saved, path, _use_new_zipfile_serialization=is_zip)
    with pytest.raises(ValueError, match="pickled code is never run"):
        load_channels(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (np.eye(2), "holds numpy"),
        (torch.eye(2).to_sparse(), "not a dense tensor"),
        (torch.empty(2, 2, device="meta"), "not a dense tensor"),
        (torch.empty(0, 2), "empty"),
        ({}, "holds nothing"),
    ],
)
def test_other_contents_name_the_cause(path, saved, cause):
    torch.save(saved, path)
    with pytest.raises(ValueError, match=cause):
        load_channels(path)


@pytest.mark.parametrize("is_zip", [True, False])
def test_a_truncated_file(path, clean, is_zip):
    torch.save(torch.tensor(clean), path, _use_new_zipfile_serialization=is_zip)
    data = path.read_bytes()
    for length in (40, 200, len(data) // 2, len(data) - 9):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"^[^\n]*truncated[^\n]*$"):
            load_channels(path)


def test_a_file_too_large_to_map_is_not_damaged(path, monkeypatch):
    torch.save(torch.eye(2), path)
    failure = RuntimeError(
        "unable to mmap 1000 bytes from file <h.pt>: Cannot allocate memory (12)"
    )
    monkeypatch.setattr(torch, "load", Mock(side_effect=failure))
    with pytest.raises(ValueError, match="too large"):
        load_channels(path)
