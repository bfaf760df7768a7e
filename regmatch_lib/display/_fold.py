"""Hide a cell's answer until a student asks for it."""

from __future__ import annotations

from IPython import get_ipython
from IPython.display import display

# A live panel cannot stand inside <details>, so an empty one hides the outputs that follow it in the cell:
# first in JupyterLab, and then on a page made by MyST-NB. Errors and warnings stay in view. Where these
# rules do not apply, as on GitHub, nothing is hidden, and so the switch is not shown.
_STYLE = """.jp-OutputArea-child:has(.regmatch-fold:not([open])) ~ :not(:has([data-mime-type$="stderr"])),
.cell_output > :has(.regmatch-fold:not([open])) ~ :not(.stderr, .traceback) { display: none !important }
:is(.jp-OutputArea-child, .cell_output) .regmatch-fold { display: inline-block !important }
.regmatch-fold summary { cursor: pointer; font-weight: bold }"""

# The first line has no markup, because JupyterLab prints it as the label of a collapsed output.
_FOLD = f"""Guess first, then click.
<details class="regmatch-fold" style="display: none"><summary>Show the answer</summary></details>
<style>{_STYLE}</style>"""


def fold() -> None:
    """Hide what the rest of this notebook cell shows, until the reader clicks "Show the answer".

    It hides text, tables, figures and panels, in JupyterLab and on the course's site. Errors stay in view,
    and `regmatch report` hides nothing. Outside a notebook it does nothing.

    Examples
    --------
    >>> show.fold()
    >>> print("Subsidies lose less.")
    Subsidies lose less.
    """
    if hasattr(get_ipython(), "kernel"):
        display({"text/html": _FOLD, "text/plain": ""}, raw=True)
