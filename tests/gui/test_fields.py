import pytest
from PyQt6.QtCore import QLocale, QPoint, QPointF, Qt
from PyQt6.QtGui import QWheelEvent

from spadelab.errors import InputError
from spadelab.gui.fields import Choice, NumberField, Slider, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2,5", 2.5),
        ("2.5", 2.5),
        (" −,5 ", -0.5),
        ("1e-3", 0.001),
        ("0,125", 0.125),
        ("1,250", 1.25),
        ("3.", 3),
    ],
)
def test_a_point_and_a_comma_are_read_alike(text, value):
    assert parse_number(text, "x", -10, 10) == value


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "1,2,3", "1.000,5", "1_0", "1 0", "2 mm", "--1", "11"]
)
def test_anything_else_is_refused_by_name(text):
    with pytest.raises(InputError, match="Width"):
        parse_number(text, "Width", -10, 10)


@pytest.mark.parametrize(("text", "whole"), [("1,500", False), ("10,000", True), ("10.000", True)])
def test_what_may_be_a_thousands_separator_is_not_guessed(text, whole):
    with pytest.raises(InputError, match="two ways"):
        parse_number(text, "Bins", 1, 1e5, whole)


def test_a_count_is_not_rounded():
    with pytest.raises(InputError, match="whole number"):
        parse_number("2,5", "Bins", 1, 100, whole=True)


@pytest.mark.parametrize("locale", ["en_US", "de_DE"])
def test_no_typed_character_is_dropped(qtbot, locale):
    field = NumberField("x", None, 0, 100)
    field.setLocale(QLocale(locale))
    qtbot.keyClicks(field, "2,5")
    assert (field.value(), field.toolTip()) == (2.5, "")
    qtbot.keyClicks(field, ".x")
    assert field.text() == "2,5.x"
    assert "not a number" in field.toolTip()


def test_the_wheel_changes_nothing(qapp):
    field, slider, choice = NumberField("x", 1), Slider(), Choice("y", [("a", 1), ("b", 2), ("c", 3)], 2)
    for widget in (field, slider, choice):
        point, buttons, keys = QPointF(3, 3), Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
        turn = QWheelEvent(
            point, point, QPoint(), QPoint(0, 120), buttons, keys, Qt.ScrollPhase.NoScrollPhase, False
        )
        qapp.sendEvent(widget, turn)
    assert (field.value(), slider.value(), choice.value) == (1, 0, 2)
