"""Quality control, which flags values and deletes none. `docs/files.md` gives each rule."""

from sodarcal.analysis.quality.checks import check
from sodarcal.analysis.quality.neighbours import fill_gaps

__all__ = ["check", "fill_gaps"]
