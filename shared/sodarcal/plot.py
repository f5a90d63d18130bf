"""The reports' plots, for your own figures. They leave out flagged gates.

Each draws on the Matplotlib axes `ax`, or on a new figure, and returns the axes. `height_m` picks
the nearest usable gate, by default a well-measured one near 100 m.
"""

from inspect import unwrap

from matplotlib.axes import Axes

from sodarcal.analysis.climate import ClimateSettings, distribution, wind
from sodarcal.analysis.climate.availability import RecordedSpan
from sodarcal.analysis.climate.layers import main_gate
from sodarcal.analysis.tilt import Calibration
from sodarcal.pipelines.compare import MastComparison
from sodarcal.pipelines.inputs import Data, profiles_of
from sodarcal.profiles import to_datetime
from sodarcal.reports import calibration, climate, time_height_plot
from sodarcal.reports.comparison import speeds

__all__ = ["calibration_fit", "comparison", "profile", "rose", "speed_distribution", "time_height"]


def time_height(profiles: Data, name: str = "speed_ms", *, ax: Axes | None = None) -> Axes:
    """The quantity `name` by time and height. Grey is flagged, and white is missing."""
    profiles, ax = profiles_of(profiles), _axes(ax)
    start, end = to_datetime(profiles.start[0]), to_datetime(profiles.end.max())
    whole = RecordedSpan(start, end, len(profiles))
    time_height_plot.draw_row([ax], profiles, [whole], name, ax.xaxis.get_tick_space() // 2)
    return ax


def profile(profiles: Data, *, ax: Axes | None = None) -> Axes:
    """The mean speed by height, over periods in which all heights are usable, and by sector."""
    profiles = profiles_of(profiles)
    found = wind.mean_profile(profiles, main_gate(profiles, None), ClimateSettings())
    unwrap(climate.mean_profile)(ax := _axes(ax), found, profiles.height_m)
    return ax


def rose(profiles: Data, height_m: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The wind rose. Axes that are not polar are hidden, and hold polar ones."""
    profiles = profiles_of(profiles)
    found = wind.rose(profiles, gate := main_gate(profiles, height_m))
    polar = ax = _axes(ax)
    if ax.name != "polar":
        ax.set_axis_off()
        polar = ax.inset_axes((0, 0, 0.8, 1), projection="polar")
    unwrap(climate.wind_rose)(polar, found)
    polar.set_xlabel(f"Wind at {profiles.height_m[gate]:g} m")
    return ax


def speed_distribution(
    profiles: Data, height_m: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """The histogram of speeds, with its Weibull fit."""
    profiles = profiles_of(profiles)
    found = distribution.speeds(profiles, main_gate(profiles, height_m))
    unwrap(climate.weibull)(ax := _axes(ax), found)
    ax.set_xlabel(f"Speed at {found.main.height_m:g} m (m/s)")
    return ax


def calibration_fit(result: Calibration, *, ax: Axes | None = None) -> Axes:
    """The levelled vertical wind, with the assumed beam angle and with the calibrated one."""
    unwrap(calibration.fit)(ax := _axes(ax), result)
    return ax


def comparison(result: MastComparison, index: int = 0, *, ax: Axes | None = None) -> Axes:
    """The SODAR's speeds against the mast's. `index` picks one of the heights compared."""
    unwrap(speeds)(ax := _axes(ax), result.heights[index])
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # it chooses a backend, which a caller with axes may not want

    return pyplot.figure(layout="constrained").add_subplot()


def __dir__() -> list[str]:
    return __all__
