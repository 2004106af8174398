"""What every chapter needs: the figures' style, the shared cache, glued numbers and sliders.

Import it in the cell after the parameters, which it checks.
"""

import ast
import base64
import difflib
import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

import iesagg
from iesagg.plots import use_style

#: The repository, or where a downloaded chapter has unpacked what it needs of it.
ROOT = Path(__file__).resolve().parents[1]
#: Every chapter runs on this many days. Fewer may be too few for what its text claims.
FEWEST_DAYS = 3

# A package that runs from a checkout shares the cache that `make` fills there.
_checkout = Path(iesagg.__file__).resolve().parents[1]
if (_checkout / "_toc.yml").exists():
    os.environ.setdefault("IESAGG_CACHE", str(_checkout / ".cache"))
use_style()
pd.set_option("display.width", 100, "display.max_columns", 30, "display.max_colwidth", None)


def _assigned(source: str) -> list[str]:
    """The names to which a cell gives a value."""
    nodes = ast.walk(ast.parse(source))
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


def _check_parameters(shell: Any) -> None:
    """Refuse a parameter that the chapter lacks, and let a failed claim name the parameters."""
    cells = shell.user_ns["In"][1:-1]
    # Papermill puts its values in a cell of their own, after the chapter's, and only warns.
    given = [cell for cell in cells if cell.startswith("# Parameters\n")]
    known = [name for cell in cells[:1] if cell not in given for name in _assigned(cell)]
    for name in (name for cell in given for name in _assigned(cell)):
        if name not in known:
            close = "".join(f" Did you mean {k!r}?" for k in difflib.get_close_matches(name, known))
            raise ValueError(
                f"This chapter has no parameter {name!r}.{close} It has: {', '.join(known)}."
            )

    def explain(shell: Any, kind: type, error: Exception, trace: Any, **options: Any) -> None:
        days, causes = shell.user_ns.get("days"), []
        if kind is AssertionError and not error.args:
            values = ", ".join(f"{name} = {shell.user_ns.get(name)!r}" for name in known)
            causes.append(
                f"A claim in the text does not hold with {values or 'this run'}. The text was "
                "written for the published parameters and the bundled case."
            )
        if causes and isinstance(days, int) and days < FEWEST_DAYS:
            causes.append(f"That is too short a period: set days to {FEWEST_DAYS} or more.")
        if causes:
            error.args = (" ".join(causes),)
        elif isinstance(days, int) and days < FEWEST_DAYS:
            error.add_note(f"days = {days} may be the cause: chapters need {FEWEST_DAYS} or more.")
        shell.showtraceback((kind, error, trace), **options)

    shell.set_custom_exc((Exception,), explain)


if get_ipython():
    _check_parameters(get_ipython())


def glue(name: str, value: Any, spec: str = "", within: float | None = None) -> None:
    """Offer ``format(value, spec)`` to the prose, which quotes it as {glue:text}`name`.

    ``tools/refresh.py`` writes the text into the prose. The book hides the output, and in
    JupyterLab it gives the value of the reader's own run.

    ``make test-long`` wants the same text on every machine. Where a number depends on which of
    several optima a solver meets first, ``within`` says how far it may be from the stored one.
    """
    if isinstance(value, float) and not spec:
        raise ValueError(f"Say how to round {name}, for example ',.0f' or '.1%'.")
    text = format(value, spec)
    if not isinstance(value, str):
        # A solver's -1e-12 must read as 0 on every machine.
        text = text.replace("-", "−") if text.strip("-0.,%") else text.lstrip("-")
    hidden = "application/papermill.record/"
    data = {f"{hidden}text/plain": repr(text), "text/plain": f"{name} = {text}"}
    metadata: dict[str, Any] = {"scrapbook": {"name": name, "mime_prefix": hidden}}
    if within is not None:
        metadata["tolerance"] = {"value": float(f"{value:.6g}"), "within": float(within)}
    display(data, raw=True, metadata=metadata)


def slider(
    draw: Callable[[Any], Figure], values: Sequence[Any], label: str, start: Any = None
) -> None:
    """Show ``draw(start)``. In the book, a slider moves through ``draw(value)`` for all values.

    ``label`` is a format such as ``"Battery: {} kWh"``. Every frame is drawn now and kept in the
    output's metadata, so the published page needs neither a kernel nor a network.
    """
    values = list(values)
    first = 0 if start is None else values.index(start)
    frames = [_png(draw(value)) for value in values]
    labels = [label.format(value) for value in values]
    display(
        {"image/png": frames[first], "text/plain": f"<Figure: {labels[first]}>"},
        raw=True,
        metadata={"slider": {"frames": frames, "labels": labels, "start": first}},
    )


def _png(figure: Figure) -> str:
    """The figure in 256 colours, which is a third of the bytes."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png")
    plt.close(figure)
    image = Image.open(full).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    image.save(small, format="png", optimize=True)
    return base64.b64encode(small.getvalue()).decode()
