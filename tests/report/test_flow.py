from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.textpath import text_to_path

from spadelab.report.flow import Flow, TextColumn
from spadelab.report.page import BOTTOM, HEIGHT, PageSheet, draw_text, shortened, wrap
from spadelab.report.style import printable, report_style, text_width


@given(st.text(max_size=200))
def test_wrapping_loses_nothing_and_fits(text):
    lines = wrap(text, 1.5, 9)
    assert "".join("".join(lines).split()) == "".join("".join(map(printable, text.splitlines())).split())
    assert all(text_width(line, 9) <= 1.5 + 1e-9 for line in [*lines, shortened(text, 1.5, 9)])


def test_the_quick_width_is_the_drawn_width():
    with report_style():
        for bold in (False, True):
            figure, text = Figure(), "Sensitivity 1.3×10⁻³ w₀"
            draw_text(figure, 0, 0, text, 9, bold)
            drawn, _, _ = text_to_path.get_text_width_height_descent(
                text, figure.texts[0].get_fontproperties(), False
            )
            assert 0.98 < text_width(text, 9, bold) * 72 / drawn < 1.03


def test_a_long_table_keeps_every_line_above_the_footer_and_repeats_its_head():
    flow, lines = Flow("Notes"), [f"line {number}" for number in range(150)]
    flow.table([TextColumn("Head", 1)], [[line] for line in lines[:80]] + [["\n".join(lines[80:])]])
    figures = [Figure() for _ in flow.pages()]
    for page, figure in zip(flow.pages(), figures, strict=True):
        page.draw(PageSheet(figure))
    texts = [text for figure in figures for text in figure.texts]
    assert [text.get_text() for text in texts if text.get_text() != "Head"] == lines
    assert figures[1].texts[0].get_text() == "Head"
    assert min(text.get_position()[1] for text in texts) > 1 - BOTTOM / HEIGHT
