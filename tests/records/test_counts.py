import h5py
import numpy as np
import pytest

from spadelab.bench.config import load_bench
from spadelab.records.steps import Reading, Step, encode_step, read_step

CHANNELS = load_bench("faint").channels("measurement")
RATE_HZ = 100e6 / 33_333


def stored(path, samples, channels=CHANNELS, volts_as=None):
    readings = [Reading("both", each, each.max(axis=0), 1.0, (0.0, 0.0), (True, True)) for each in samples]
    step = Step("scene", {}, "measurement", channels, RATE_HZ, 1, 0.0, 1.0, readings)
    path.write_bytes(encode_step(step, volts_as))
    return [each.volts for each in read_step(path).readings]


def samples_of(bins, most=1000):
    rng = np.random.default_rng(bins)
    return np.column_stack([RATE_HZ * rng.integers(0, most, (bins, 4)), rng.normal(size=(bins, 3))])


@pytest.mark.parametrize("order", [range(7), [4, 0, 5, 1, 2, 6, 3], range(4)])
@pytest.mark.parametrize(("lengths", "most"), [((30, 30), 1000), ((20, 50), 2**40)])
def test_counts_are_stored_as_integers_and_come_back_exactly(tmp_path, order, lengths, most):
    samples = [samples_of(bins, most)[:, list(order)] for bins in lengths]
    back = stored(tmp_path / "step.h5", samples, tuple(CHANNELS[n] for n in order))
    assert all(np.array_equal(*pair) for pair in zip(samples, back, strict=True))
    with h5py.File(tmp_path / "step.h5") as file:
        assert file["counts"].dtype.kind == "i"
        assert list(file["counts"].attrs["signals"]) == [b"HG00", b"HG10", b"HG20", b"HG10_2nd"]


def test_a_trace_rounds_its_volts_but_not_its_counts(tmp_path):
    samples = samples_of(30, 2**30)
    (back,) = stored(tmp_path / "piece.h5", [samples], volts_as=np.float32)
    assert np.array_equal(back[:, :4], samples[:, :4])
    assert np.array_equal(back[:, 4:], samples[:, 4:].astype(np.float32))


def test_rates_that_are_no_whole_counts_are_not_rounded(tmp_path):
    samples = samples_of(30) / 7
    assert np.array_equal(stored(tmp_path / "step.h5", [samples])[0], samples)
