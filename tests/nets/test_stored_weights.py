"""format_1/ holds a small, untrained network in the first format of weights. Never make it anew."""

from pathlib import Path

import pytest

from roofwright.nets.bwformer.predict import load
from roofwright.nets.weight_files import read_arrays
from roofwright.nets.weights import read_weights

STORED = Path(__file__).with_name("format_1") / "bwformer.safetensors"


def test_weights_of_format_1_open_whole_in_both_runtimes():
    content, tensors = STORED.read_bytes(), read_weights(STORED, "bwformer").tensors
    assert len(tensors) == 151
    assert sum(float(each.double().abs().sum()) for each in tensors.values()) == pytest.approx(5076.7847)
    assert all((array == tensors[name].numpy()).all() for name, array in read_arrays(content).items())
    assert load(content, STORED, "cpu").settings.size_px == 32
