"""How results show themselves: a `repr` of one line, and a table in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape

Rows = Iterable[Sequence[str]]


class Displayed:
    """A base class for results, which give a headline and the rows of a table."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _rows(self) -> Rows:
        return ()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline()}>"

    def _repr_html_(self) -> str:
        rows = [*self._rows(), *(("Warning", text) for text in getattr(self, "warnings", ()))]
        cell = '<td style="text-align: left">{}</td>'.format
        body = "".join(f"<tr>{''.join(cell(escape(c)) for c in row)}</tr>" for row in rows)
        table = f"<b>{escape(self._headline())}</b><table>{body}</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'  # so that $ stays text
