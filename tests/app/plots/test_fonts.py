import io

import pytest
from matplotlib.text import Text

import queuesplit as qs
from queuesplit.plots import style

UNASSIGNED = "\U0003fff0"
# matplotlib ships the script letter in its STIX fonts, but not in its default font.
NAMES = ["聊天", "แชท", "ℊ", "größe", "🙂", f"a{UNASSIGNED}"]


def drawn(plot, names):
    types = qs.Types.exponential([0.1, 0.1], [1, 2], names=names)
    plan = qs.evaluate(qs.Problem(types, queues=names), [[1, 0], [0, 1]])
    ax = getattr(qs.plots, plot)(plan, style.figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return " ".join(text.get_text() for text in ax.findobj(Text))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", ["routing", "moment_plane"])
def test_names_in_other_scripts_draw_without_warnings(plot):
    words = drawn(plot, ["".join(NAMES[:3]), "".join(NAMES[3:])])
    assert "größe" in words


@pytest.mark.filterwarnings("error")
def test_only_a_letter_that_no_font_has_becomes_a_code_and_the_plot_says_why():
    assert "ℊ" in (words := drawn("routing", ["ℊ", "größe"])) and "Install a font" not in words
    assert "a‹3FFF0›" in (words := drawn("routing", NAMES[-2:])) and "Install a font" in words
