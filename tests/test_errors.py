"""Errors carry their remedy as a value."""

import pickle

import pytest

from spadelab import InputError, Remedy
from spadelab.errors import recommending, remedy_of
from spadelab_drivers.errors import DeviceError, DeviceLost, Refused, StageNotReady


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (InputError("The run “align again” is damaged."), Remedy.NONE),
        (InputError("No scale.", remedy=Remedy.CALIBRATE), Remedy.CALIBRATE),
        (DeviceError("Stage 1", "it failed", "Reference it"), Remedy.NONE),
        (DeviceLost("DAQ", "it is gone", "Plug it in"), Remedy.SET_UP_BENCH),
        (StageNotReady("Stage 1", "it is not ready", "See to it"), Remedy.REFERENCE_STAGES),
        (Refused("Stage 1", "it is too far", "Go less far"), Remedy.SET_UP_BENCH),
        (Refused("Stage 1", "it is too far", "Go less far", remedy=Remedy.NONE), Remedy.NONE),
        (OSError("The disk is full."), Remedy.NONE),
        (KeyError("a bug"), Remedy.SEE_LOG),
    ],
)
def test_a_remedy_follows_from_the_type_unless_given_and_survives_pickling(error, remedy):
    copy = pickle.loads(pickle.dumps(error))
    assert remedy_of(error) == remedy_of(copy) == remedy
    assert str(copy) == str(error)


def test_a_caller_adds_to_an_errors_remedy_and_leaves_its_class_alone():
    with pytest.raises(InputError) as caught, recommending(Remedy.EDIT_PLAN):
        raise InputError("No scale.", remedy=Remedy.CALIBRATE)
    assert caught.value.remedy == Remedy.CALIBRATE | Remedy.EDIT_PLAN
    assert InputError("Another.").remedy == Remedy.NONE
