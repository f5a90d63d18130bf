"""netCDF files that follow the CF conventions."""

import random
import sys
from dataclasses import replace
from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest
import xarray

from sodarcal.errors import InputError
from sodarcal.formats.export import ExportMetadata
from sodarcal.formats.export.netcdf import write_netcdf
from sodarcal.formats.files import read_profiles
from sodarcal.profiles import Flag
from tests.export.winds import assert_same, random_winds, winds

NAN = np.nan
SPEEDS = [[5.1, 6.2, 7.3], [5.4, 6.5, 7.6]]


def variable(values, standard_name, units, axes="tz", dtype="f4", **attributes):
    named = {"standard_name": standard_name, "units": units}
    return np.array(values, dtype), tuple(axes), named | attributes


def speed(values=SPEEDS, units="m s-1", **more):
    return variable(values, "wind_speed", units, **more)


@pytest.fixture(params=["NETCDF3_CLASSIC", "NETCDF4"])
def read(request, tmp_path):
    def run(stamp=None, **variables):
        usual = {
            "t": variable([10, 20], "time", "minutes since 2026-05-17 08:00", "t"),
            "z": variable([40, 60, 80], "height", "m", "z"),
            "ws": speed(),
        }
        with netCDF4.Dataset(tmp_path / "f.nc", "w", format=request.param) as file:
            for name, spec in (usual | variables).items():
                values, axes, attributes = spec or (np.array(0.0), (), {})
                for axis, size in zip(axes, values.shape, strict=True):
                    if axis not in file.dimensions:
                        file.createDimension(axis, size)
                fill = attributes.pop("fill", None)
                stored = file.createVariable(name, values.dtype, axes, fill_value=fill)
                stored[...] = values
                stored.setncatts(attributes)
        return read_profiles([tmp_path / "f.nc"], stamp=stamp).profiles

    return run


def test_either_order_of_dimensions_and_of_heights(read):
    turned = speed([np.transpose(SPEEDS)[::-1]], axes="szt")
    profiles = read(ws=turned, z=variable([0.08, 0.06, 0.04], "height", "km", "z"))
    assert profiles.gates("speed_ms").tolist() == SPEEDS
    assert profiles.height_m.tolist() == [40, 60, 80]


def test_packed_values_codes_and_units(read):
    packing = {"scale_factor": np.float32(0.1), "add_offset": 18.0, "fill": -1, "missing_value": 7}
    values = [[180, -1, 7], [901, 900, 0]]
    ws = speed(values, "km h-1", dtype="i2", valid_range=np.int16([-5, 900]), **packing)
    np.testing.assert_allclose(read(ws=ws).gates("speed_ms"), [[10, NAN, NAN], [NAN, 30, 5]])
    with pytest.raises(InputError, match="'furlongs' of ws"):
        read(ws=speed(units="furlongs"))


def test_times_with_and_without_bounds(read):
    def span(**given):
        profiles = read(**given)
        return f"{profiles.start[0].item():%H:%M}-{profiles.end[0].item():%H:%M}"

    assert (span(), span(stamp="start")) == ("08:00-08:10", "08:10-08:20")
    time = variable([0.25, 0.75], "time", "hours since 2026-5-17T08:00:00 -06:00", "t", bounds="b")
    assert span(t=time, b=variable([[0, 0.5], [0.5, 1]], "", "", "tn")) == "14:00-14:30"
    with pytest.raises(InputError, match="not Gregorian"):
        read(t=variable([1, 2], "time", "days since 2026-01-01", "t", calendar="noleap"))


def test_an_altitude_needs_the_grounds(read):
    altitudes = variable([496, 516, 536], "altitude", "m", "z")
    ground = variable(456, "surface_altitude", "m", "")
    assert read(z=altitudes, ground=ground).height_m.tolist() == [40, 60, 80]
    with pytest.raises(InputError, match="above sea level"):
        read(z=altitudes)


def test_directions_and_components(read):
    toward = variable(np.full((2, 3), 270), "wind_to_direction", "degree")
    assert read(wd=toward).gates("direction_deg")[0, 0] == 90
    u = variable(np.full((2, 3), 3), "eastward_wind", "m/s")
    profiles = read(ws=None, u=u, v=variable(np.full((2, 3), -4), "northward_wind", "m/s"))
    assert (profiles.gates("speed_ms")[0, 0], profiles.gates("direction_deg")[0, 0]) == (5, 323.1)


def test_other_statistics_are_not_taken_for_the_mean(read):
    ones = np.ones((2, 3))
    sigma, peak = (speed(ones, cell_methods=f"t: {m}") for m in ("standard_deviation", "maximum"))
    profiles = read(a=sigma, b=peak)
    assert profiles.gates("speed_ms").tolist() == SPEEDS
    assert profiles.gates("sigma_speed_ms").tolist() == ones.tolist()
    with pytest.raises(InputError, match="ws and other could both"):
        read(other=speed(ones))
    with pytest.raises(InputError, match="no variable of mean wind"):
        read(ws=peak)


@pytest.mark.parametrize(
    "meaning",
    [
        {"flag_values": np.int8([0, 1, 2]), "flag_meanings": "good suspect not_valid"},
        {"flag_masks": np.int8([1, 2]), "flag_meanings": "questionable_echo low_snr"},
    ],
)
def test_quality_variables_set_the_makers_flags(read, meaning):
    quality = variable([[0, 1, 2]] * 2, "quality_flag", "1", dtype="i1", **meaning)
    profiles = read(ws=speed(ancillary_variables="qc"), qc=quality)
    assert profiles.flags[0].tolist() == [0, Flag.MAKER_WARNING, Flag.MAKER_ERROR]


def test_dimensions_are_checked_before_reading(tmp_path):
    with netCDF4.Dataset(tmp_path / "f.nc", "w") as file:
        for name, size, units in (("time", 2**31, "s since 2026-01-01"), ("height", 9, "m")):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name, compression="zlib").units = units
        wind = file.createVariable("ws", "f4", ("time", "height"), compression="zlib")
        wind.standard_name = "wind_speed"
    with pytest.raises(InputError, match="the limit is 10,000,000"):
        read_profiles([tmp_path / "f.nc"])


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    (tmp_path / "f.nc").write_bytes(b"\x89HDF\r\n")
    with pytest.raises(InputError, match=r"sodarcal\[netcdf4\]"):
        read_profiles([tmp_path / "f.nc"])


def export(profiles, folder):
    info = ExportMetadata(position_deg=(53, -2))
    write_netcdf(profiles, info, datetime(2026, 6, 1, tzinfo=UTC), folder / "f.nc")
    return folder / "f.nc"


@pytest.mark.parametrize("seed", range(6))
def test_the_export_reads_back_equal(tmp_path, seed):
    profiles = replace(random_winds(seed), beams="five")
    assert_same(read_profiles([export(profiles, tmp_path)]).profiles, profiles)


def test_every_exported_quantity_has_its_unit(tmp_path):
    profiles = winds([5], by_period={"power_w": [9]}, ct2_k2m23=1e-3, snr_w=8)
    with netCDF4.Dataset(export(profiles, tmp_path)) as file:
        units = [file[name].units for name in ("power_w", "ct2_k2m23", "snr_w")]
    assert units == ["W", "K2 m^(-2/3)", "1"]


def test_a_damaged_file_gives_data_or_a_clear_error(tmp_path):
    path, chance = export(winds([5, 6]), tmp_path), random.Random(1)
    whole, refused = path.read_bytes(), 0
    for _ in range(60):
        at = chance.randrange(len(whole))
        path.write_bytes(whole[:at] + chance.randbytes(1) + whole[at + 1 :])
        try:
            assert len(read_profiles([path]).profiles)
        except InputError:
            refused += 1
    assert refused
    path.write_bytes(whole[:-9])
    with pytest.raises(InputError, match="damaged or unfinished"):
        read_profiles([path])


def test_a_public_archive(real_data):
    profiles = read_profiles([real_data / "cases/files/wfip2_one_period.nc"]).profiles
    assert (len(profiles.height_m), profiles.height_m[0]) == (10, 40)
    assert (profiles.gates("speed_ms")[0, 0], profiles.usable.sum()) == (11.62, 7)
    assert profiles.start[0] == np.datetime64("2016-09-22T23:50")


def test_an_export_that_xarray_cut_down_keeps_its_times_and_obeys_a_new_unit(tmp_path):
    with xarray.open_dataset(export(profiles := winds([5, 6, 7]), tmp_path)) as data:
        part = data[["wind_speed"]].load()
    part.wind_speed.values *= 3.6
    part.wind_speed.attrs["units"] = "km/h"
    part.to_netcdf(tmp_path / "part.nc")
    found = read_profiles([tmp_path / "part.nc"]).profiles
    np.testing.assert_equal([found.start, found.end], [profiles.start, profiles.end])
    assert found.gates("speed_ms")[:, 0] == pytest.approx([5, 6, 7])
