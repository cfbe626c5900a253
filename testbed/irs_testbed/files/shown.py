"""What makes a result at home in a notebook: it prints in a few lines, and plots itself."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shown:
    """The base of a result, which is a dataclass with `repr=False`.

    Its words are registered in display/printing.py, and its picture in display/plots/results.py. These two imports
    are the only ones that lead up through the layers. They are late, so that no program waits for Matplotlib.
    """

    def __repr__(self) -> str:
        from irs_testbed.display.printing import lines_of

        return "\n".join(lines_of(self))

    def plot(self) -> "Figure":
        """A Matplotlib figure. A notebook shows it, and `savefig(path)` writes it. No window is opened."""
        from irs_testbed.display.plots.results import figure_of

        return figure_of(self)
