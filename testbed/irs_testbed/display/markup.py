"""The pieces of a self-contained page. All text is escaped."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from irs_testbed.display.plots.canvas import figure
from irs_testbed.display.summary import kind_of

_STYLE = """body{font:15px/1.5 system-ui,sans-serif;color:#1c2430;max-width:76rem;margin:2rem auto;padding:0 1rem}
h1{overflow-wrap:anywhere}table{border-collapse:collapse;margin:1rem 0}img{width:36rem;max-width:100%}
td,th{text-align:left;padding:.2rem 1.2rem .2rem 0;border-bottom:1px solid #dde2ea}
.wide{width:auto}pre{overflow:auto}li{color:#8a4b00}.notice{background:#fff3d6;padding:.5rem .8rem;font-weight:600}"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ITEMS = 30


def page(title: str, body: str) -> str:
    """`body` is HTML already."""
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">{element("title", title)}'
        f"<style>{_STYLE}</style>{element('h1', title)}{body}</html>"
    )


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def notice(text: str) -> str:
    return f'<p class="notice">{escape(text)}</p>'


def warning_list(texts: Iterable[str]) -> str:
    """The last warning of each kind."""
    distinct = list({kind_of(text): text for text in texts if text}.values())
    if len(distinct) > _MOST_ITEMS:
        distinct[_MOST_ITEMS:] = [f"... and {len(distinct) - _MOST_ITEMS} more."]
    return f"<ul>{''.join(element('li', text) for text in distinct)}</ul>" if distinct else ""


def table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(element(tag, str(cell)) for cell in cells)

    return f"<table>{line('th', heads)}{''.join(line('td', row) for row in rows)}</table>"


def picture(name: str, draw: Callable[..., None], *arguments: Any) -> str:
    """`draw` is called with the axes and then the arguments."""
    with figure(6.4, 4.8) as drawing:
        draw(drawing.subplots(), *arguments)
    return image(name, drawing)


def image(name: str, drawing: Figure, *, wide: bool = False) -> str:
    with warnings.catch_warnings(action="ignore"):  # a name's letters may lack glyphs
        drawing.savefig(data := io.BytesIO(), format="png")
    start = '<img class="wide"' if wide else "<img"
    return f'{start} alt="{escape(name)}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'
