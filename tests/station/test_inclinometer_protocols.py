import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.contract.config.tilt import InclinometerConfig
from sodarcal_station.tilt.inclinometer import PROTOCOLS, Inclinometer
from tests.station.virtual import Cable

FRAMES = {
    "witmotion": bytes.fromhex("55 53 AB 0A 39 FE 00 00 00 00 94"),
    "witmotion-modbus": bytes.fromhex("50 03 06 0A AB FE 39 00 00 14 71"),
    "witmotion-modbus-precise": bytes.fromhex("50 03 0C 3A 9A 00 00 F6 3D FF FF 00 00 00 00 E5 78"),
    "solar-2": b"+015.002,-002.499\r",
}
ANGLES = pytest.approx((15.002, -2.499), abs=0.001)


def feed(driver, *chunks):
    parse, rest, found = PROTOCOLS[driver](0x50).parse, b"", []
    for chunk in chunks:
        angles, rest = parse(rest + chunk)
        found += [angles] if angles else []
    return found


@pytest.mark.parametrize("driver", FRAMES)
@given(noise=st.binary(max_size=30), cut=st.integers(0, 48))
def test_a_frame_is_read_once_after_any_noise_and_however_it_is_split(driver, noise, cut):
    before = FRAMES[driver] * 2 if driver == "solar-2" else b""  # its first two are held back
    data, cut = before + noise + FRAMES[driver], cut + len(before)
    assert feed(driver, data[:cut], data[cut:], b"") == [ANGLES]


@pytest.mark.parametrize("driver", [name for name in FRAMES if name != "solar-2"])
def test_no_single_flipped_bit_passes_for_an_angle(driver):
    frame = FRAMES[driver]
    for bit in range(8 * len(frame)):
        assert feed(driver, (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))) == []


@pytest.mark.parametrize(
    "reply", [b"+15.002,-002.499\r", b"+015.002,-002.499", b"OK", b"+015.0x2,-002.499\r"]
)
def test_a_solar_reply_must_fit_exactly(reply):
    assert feed("solar-2", *[reply] * 3) == []


def test_a_false_header_and_other_frames_do_not_confuse_the_stream():
    acceleration = bytes.fromhex("55 51 00 00 00 00 00 08 66 08 1C")
    tricky = bytes.fromhex("55 53 55 53 55 00 00 00 00 00 A5")
    assert feed("witmotion", tricky[2:] + acceleration + tricky) == [
        pytest.approx((117.1857, 0.4669), abs=1e-4)
    ]
    assert feed("witmotion", tricky + FRAMES["witmotion"] + acceleration) == [ANGLES]


def test_modbus_requests_are_those_of_the_makers_examples():
    assert PROTOCOLS["witmotion-modbus"](0x50).request.hex(" ") == "50 03 00 3d 00 03 99 86"
    assert PROTOCOLS["witmotion-modbus-precise"](0x50).request.hex(" ") == "50 03 00 3d 00 06 59 85"


def test_axis_sign_and_zero_are_applied_and_a_reading_goes_stale(tmp_path):
    device = Cable()
    settings = InclinometerConfig(driver="witmotion", port=tmp_path, axis="-y", zero_deg=0.5)
    inclinometer = Inclinometer(settings, lambda *_: device.other)
    assert inclinometer.angle_deg(0.0) is None
    device.write(FRAMES["witmotion"])
    assert inclinometer.angle_deg(10.0) == pytest.approx(2.0, abs=0.001)
    assert inclinometer.angle_deg(10.4) is not None
    assert inclinometer.angle_deg(10.6) is None
    assert device.read() == b""


def test_wrong_bytes_and_silence_give_different_messages(tmp_path):
    device = Cable()
    settings = InclinometerConfig(driver="witmotion", port=tmp_path)
    inclinometer = Inclinometer(settings, lambda *_: device.other)
    for data, cause in [(FRAMES["solar-2"] * 9, "bytes come"), (FRAMES["witmotion"], "its power")]:
        device.write(data)
        inclinometer.angle_deg(1.0)
        assert cause in inclinometer.silence


def solar_angles(*angles_deg):
    replies = (f"{angle:+08.3f},+000.200\r".encode() for angle in angles_deg)
    return [x for x, _ in feed("solar-2", *replies)]


def test_a_solar_reply_with_a_changed_digit_is_dropped():
    assert solar_angles(95, 15, 15, 15.1, 75.1, 15.2, 16.2, 14.2, 15.3) == [15, 15.1, 15.2, 15.3]


def test_a_solar_that_moves_fast_or_shakes_is_still_read():
    assert solar_angles(0, 0, 0, 1, 2, 3, 4, 5, 6) == [0, 2, 5]
    assert len(solar_angles(*[24, 26, 25] * 10)) >= 10


@pytest.mark.parametrize("driver", FRAMES)
@pytest.mark.every_frame
def test_an_inclinometer_that_garbles_digits_causes_no_fault(build_station, driver):
    services = ("conductor", "sodar", "tilt")
    station = build_station(services=services, inclinometer=driver, period_s=600)
    station.trailer.inclinometer.garbles = True
    for angle_deg in (20, -15, -13):
        assert station.do("move", angle_deg=angle_deg)["state"] == "done"
        station.run(30)
        assert station.platform.angle_deg == pytest.approx(angle_deg, abs=0.6)
    assert not station.problems("tilt")
