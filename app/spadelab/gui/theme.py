"""The colours. No state is shown by colour alone, and series use colours based on Okabe and Ito's set.

That set can be told apart by people with colour-blindness.
"""

from dataclasses import dataclass

from PyQt6.QtGui import QColor, QPalette

SERIES = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#3B82C4", "#A89F2B", "#8C8C8C")
SYMBOLS = ("o", "s", "t1", "d", "t", "p", "h", "star")
STOP_RED = "#C62828"


def series_colour(index: int) -> str:
    """Return the colour of a plot's series. The colours repeat after eight."""
    return SERIES[index % len(SERIES)]


@dataclass(frozen=True)
class Theme:
    """A set of colours, each as "#RRGGBB"."""

    window: str
    base: str
    """The background of fields, tables and cards."""
    raised: str
    """The background of buttons and title bars."""
    border: str
    text: str
    muted: str
    """The colour of secondary text."""
    accent: str
    good: str
    attention: str
    fault: str

    def palette(self) -> QPalette:
        """Return the theme as a Qt palette."""
        palette, role = QPalette(QColor(self.raised), QColor(self.window)), QPalette.ColorRole
        for colour, roles in (
            (self.text, (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)),
            (self.base, (role.Base, role.ToolTipBase)),
            (self.window, (role.AlternateBase,)),
            (self.muted, (role.PlaceholderText,)),
            (self.accent, (role.Highlight, role.Link)),
            ("#FFFFFF", (role.HighlightedText,)),
        ):
            for each in roles:
                palette.setColor(each, QColor(colour))
        for each in (role.WindowText, role.Text, role.ButtonText):
            palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(self._faded(self.muted, 0.7)))
        return palette

    def style_sheet(self) -> str:
        """Return the application's style sheet, which colours labels and cards by their tone."""
        tones = {"good": self.good, "attention": self.attention, "fault": self.fault, "idle": self.muted}
        tones["next"] = self.accent
        toned = "".join(
            f'QLabel[tone="{tone}"] {{ color: {colour}; }}'
            f'QFrame#card[tone="{tone}"] {{ background: {self._faded(colour, 0.1)}; '
            f"border-left: 4px solid {colour}; }}"
            for tone, colour in tones.items()
        )
        return f"""
        QFrame#card {{ background: {self.base}; border-radius: 3px; }} {toned}
        QLabel#badge {{ border-radius: 4px; padding: 6px 10px; font-weight: bold; color: #FFFFFF;
            background: #5F6670; }}
        QLabel#badge[tone="simulated"] {{ background: #0072B2; }}
        QLabel#badge[tone="hardware"] {{ background: #F0B000; color: #000000; }}
        QPushButton {{ background: {self.raised}; border: 1px solid {self.border}; border-radius: 4px;
            padding: 4px 10px; }}
        QPushButton:hover, QPushButton:focus {{ border-color: {self.accent}; }}
        QPushButton:pressed {{ background: {self.border}; }}
        QPushButton:checked, QPushButton#primary {{ background: {self.accent}; border-color: {self.accent};
            color: #FFFFFF; }}
        QPushButton#primary {{ font-weight: bold; }}
        QPushButton#primary:hover, QPushButton#primary:focus {{ border-color: {self.text}; }}
        QPushButton:disabled, QPushButton#primary:disabled {{ background: {self.window};
            border-color: {self.border}; color: {self._faded(self.muted, 0.7)}; }}
        QPushButton#page_group {{ background: transparent; border-color: transparent; padding: 5px 10px; }}
        QPushButton#page_group:hover, QPushButton#page_group:focus {{ border-color: {self.accent}; }}
        QPushButton#page_group:checked {{ background: {self.accent}; }}
        QPushButton#stop {{ background: {STOP_RED}; border-color: {STOP_RED}; color: #FFFFFF;
            font-weight: bold; padding: 9px 16px; }}
        QPushButton#stop:hover {{ border-color: {self.text}; }}
        QToolButton#save {{ background: {self.raised}; color: {self.muted}; border: none; }}
        QToolButton#save:hover, QToolButton#save:focus {{ background: {self.accent}; color: #FFFFFF; }}
        QLineEdit {{ background: {self.base}; border: 1px solid {self.border}; border-radius: 3px;
            padding: 3px; }}
        QLineEdit:focus {{ border-color: {self.accent}; }}
        QLineEdit[tone="fault"] {{ border: 2px solid {self.fault}; padding: 2px; }}
        QAbstractItemView, QPlainTextEdit {{ border: 1px solid {self.border}; }}
        QHeaderView {{ border: none; }}
        QHeaderView::section {{ background: {self.window}; color: {self.muted}; border: none;
            border-bottom: 1px solid {self.border}; padding: 3px 6px; }}
        QCheckBox::indicator:unchecked {{ width: 12px; height: 12px; border: 1px solid {self.muted};
            border-radius: 2px; background: {self.base}; }}
        QProgressBar {{ background: {self.border}; border: none; border-radius: 3px; max-height: 7px; }}
        QProgressBar::chunk {{ background: {self.accent}; border-radius: 3px; }}
        QSlider::groove:horizontal {{ height: 4px; background: {self.border}; border-radius: 2px; }}
        QSlider::handle:horizontal {{ width: 14px; margin: -6px 0; background: {self.accent};
            border-radius: 7px; }}
        QSlider::handle:horizontal:focus {{ background: {self.text}; }}
        QSlider::handle:horizontal:disabled {{ background: {self.muted}; }}
        QTabWidget::pane {{ border: none; margin-top: 5px; }}
        QTabBar {{ qproperty-drawBase: 0; }}
        QTabBar::tab {{ color: {self.muted}; padding: 5px 8px; border-bottom: 2px solid transparent; }}
        QTabBar::tab:hover {{ color: {self.text}; }}
        QTabBar::tab:selected {{ color: {self.text}; border-bottom-color: {self.accent}; }}
        QDockWidget {{ font-weight: bold; }}
        QDockWidget::title {{ background: {self.raised}; padding: 4px 6px; }}
        QMainWindow::separator {{ width: 5px; height: 5px; background: {self.window}; }}
        QMainWindow::separator:hover {{ background: {self.accent}; }}
        QStatusBar {{ border-top: 1px solid {self.border}; }}
        QStatusBar::item {{ border: none; }}
        QToolTip {{ background: {self.base}; color: {self.text}; border: 1px solid {self.border}; }}
        """

    def _faded(self, colour: str, strength: float) -> str:
        front, back = QColor(colour), QColor(self.window)
        channels = ((front.red(), back.red()), (front.green(), back.green()), (front.blue(), back.blue()))
        red, green, blue = (round(strength * a + (1 - strength) * b) for a, b in channels)
        return QColor(red, green, blue).name()


THEMES = {
    "dark": Theme(
        window="#1B1E23",
        base="#121418",
        raised="#2A2F37",
        border="#3C434E",
        text="#DFE3E8",
        muted="#9AA3AF",
        accent="#2379BD",
        good="#3CC9A0",
        attention="#F0B03C",
        fault="#FF7B6B",
    ),
    "light": Theme(
        window="#F1F3F5",
        base="#FFFFFF",
        raised="#E3E7EC",
        border="#C2C9D1",
        text="#1A1F26",
        muted="#566170",
        accent="#0072B2",
        good="#00785A",
        attention="#946000",
        fault="#BC2A1C",
    ),
}
