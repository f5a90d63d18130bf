"""The replies are those of the makers' manuals, through a line that splits and garbles them."""

import random
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sodarcal.contract import config
from sodarcal.physics.weighting import decibels
from sodarcal_station.slm import svantek, xl2
from sodarcal_station.slm.meter import MeterError

SPECTRUM = ",".join(f"{20 + place:.1f}" for place in range(36))
XL2 = {
    "*IDN?": "NTiAudio,XL2,A2A-12345-D0,FW2.03",
    "SYST:OPTI?": "EAP,REMOTE",
    "SYST:ERRO?": "0",
    "INPUT:RANGE?": "HIGH",
    "INPU:PHAN?": "ON",
    "INIT:STATE?": "{state}",
    "MEAS:DTTI?": "{seconds:.6f} sec, OK",
    "MEAS:SLM:123:dt? LAEQ": "58.8 dB, OK",
    "MEAS:SLM:RTA:dt? EQ": f"{SPECTRUM} dB, OK",
}
STATES = {
    "INIT STOP": ["STOPPING", "STOPPING", "STOPPED"],
    "INIT START": ["SETTLING", "SETTLING", "RUNNING"],
}
SVANTEK = {
    "#1": "#1,U957,N4000,Z1,M1,F2:1,F3:2,S1",
    "#2,1,S?,V?": "#2,1,V0,S58.80",
}
QUOTED_SETTINGS = "#1,U958,N4000,Z0:1,Z0:2,Z0:3,Z1:4,M3,Y1000,Xa1,Xv1,Xd1,XA0,XR0,S0"


class Bench:
    """A driver, and a meter that answers from a table, a few bytes at a time."""

    problem = None

    def __init__(self, driver, changes=None, seed=0, garbled=0.0, others_hz=()):
        self.replies = {**(XL2 if driver == "xl2" else SVANTEK), **(changes or {})}
        self.end = "\r\n" if driver == "xl2" else ";"
        self.random, self.garbled = random.Random(seed), garbled
        self.states = ["RUNNING"]
        self.unsent, self.asked, self.now_s = b"", [], 100.0
        settings = config.SlmConfig.model_construct(
            driver=driver, port="/dev/meter", frequency_hz=4500, other_frequencies_hz=others_hz
        )
        machine = SimpleNamespace(open_serial=lambda *_: self)
        self.meter = (xl2.Xl2 if driver == "xl2" else svantek.Svantek)(settings, machine)

    def write(self, data):
        for command in data.decode().split(self.end)[:-1]:
            self.asked.append(command)
            self.states = STATES.get(command, self.states)
            if command == "INIT:STATE?":
                self.states = self.states[1:] or self.states
            if command.endswith("WEIG ZF"):
                self.is_unweighted = self.states == ["STOPPED"]
            if reply := self.replies.get(command):
                seconds = self.random.uniform(0.09, 0.11)
                text = (reply.format(seconds=seconds, state=self.states[0]) + self.end).encode()
                if self.random.random() < self.garbled:
                    at = self.random.randrange(len(text))
                    text = text[:at] + self.random.choice([b"\xff", b"\0", b"\n~"]) + text[at + 1 :]
                self.unsent += text

    def read(self):
        count = self.random.randrange(80)
        data, self.unsent = self.unsent[:count], self.unsent[count:]
        return data

    def run(self, seconds):
        readings = []
        for _ in range(round(seconds * 100)):
            self.now_s += 0.01
            readings += self.meter.read(self.now_s)
        return readings


@pytest.mark.parametrize(
    ("reply", "unit", "parsed"),
    [
        ("53.8 dB, OK", "dB", ([53.8], False)),
        ("53.8 dB, ok", "dB", ([53.8], False)),
        ("131.2 dB, OVLD", "dB", ([131.2], True)),
        ("2.156522 sec, OK", "sec", ([2.156522], False)),
        ("-999,34.5, 59.4 dB, LOW", "dB", ([-999, 34.5, 59.4], False)),
    ],
)
def test_the_xl2s_quoted_replies_are_read(reply, unit, parsed):
    assert xl2.parse(reply, unit) == parsed


def test_svanteks_quoted_replies_are_read_by_letter():
    results = svantek.parse("#2,1,V0,T7,P124.39,R85.86,L(01)100.30,L(10)89.50,L(90)42.40", "#2")
    assert (results["V"], results["R"], results["L(90)"]) == ("0", "85.86", "42.40")
    assert svantek.parse("#2,a,1,C5,V0,T60,P125.41,M117.60,R105.43", "#2")["R"] == "105.43"
    settings = svantek.parse(QUOTED_SETTINGS, "#1")
    assert (settings["U"], settings["Z"], settings["M"], settings["S"]) == ("958", "0", "3", "0")


@given(st.text("0123456789.,- #:;?dBOKSV\xff"))
def test_any_text_is_either_read_or_a_named_fault(text):
    with suppress(MeterError):
        assert xl2.parse(text, "dB")[0]
    with suppress(MeterError):
        assert all(key[0].isalpha() for key in svantek.parse(f"#2,{text}", "#2"))


def test_the_xl2_gives_the_thirds_around_the_sodars_frequency_and_keeps_its_range():
    bench = Bench("xl2")
    readings = bench.run(3)
    assert len(readings) > 20
    # 3150, 4000, 5000 and 6300 Hz are the 28th to the 31st from 6.3 Hz.
    assert [round(decibels(third)) for third in readings[-1].thirds] == [47, 48, 49, 50]
    assert [reading.gap_s is None for reading in readings[:3]] == [False, True, True]
    assert bench.asked.index("*RST") < bench.asked.index("INPUT:RANGE HIGH")


def test_the_xl2_gives_each_tone_the_level_of_its_own_third():
    reading = Bench("xl2", others_hz=[1600, 2500]).run(1)[-1]
    assert [round(decibels(tone)) for tone in reading.tones] == [44, 46, 49]


def test_the_xl2s_weighting_is_set_only_once_it_has_stopped():
    bench = Bench("xl2")
    assert bench.run(2)
    assert bench.is_unweighted


@pytest.mark.parametrize("driver", ["xl2", "svantek"])
@pytest.mark.parametrize("seed", range(3))
def test_garbled_replies_cost_readings_but_never_change_one(driver, seed):
    readings = Bench(driver, seed=seed, garbled=0.1).run(60)
    assert len(readings) > 100
    assert {round(decibels(reading.a_weighted), 1) for reading in readings} == {58.8}
    assert len({reading.thirds for reading in readings}) == 1
    assert sum(reading.gap_s is not None for reading in readings) > 20


LAEQ, THIRDS = "MEAS:SLM:123:dt? LAEQ", "MEAS:SLM:RTA:dt? EQ"
LEVELS = [query.removesuffix(";") for query in svantek.QUERIES]


@pytest.mark.parametrize(
    ("driver", "changes", "named"),
    [
        ("xl2", dict.fromkeys(XL2), "is silent"),
        ("xl2", {"*IDN?": "Acme,Scope"}, "some other device"),
        ("xl2", {"SYST:OPTI?": "EAP"}, "unlicensed"),
        ("xl2", {"SYST:OPTI?": None, "SYST:ERRO?": "5"}, "unlicensed"),
        ("xl2", {LAEQ: "-999 dB, OPTION_REQUIRED"}, "unlicensed"),
        ("xl2", {LAEQ: None, "SYST:ERRO?": "-113, 7"}, "wrong mode"),
        ("xl2", {LAEQ: ";"}, "wrong mode"),
        ("xl2", {"INPU:PHAN?": "OFF"}, "phantom power off"),
        ("xl2", {"INPUT:RANGE?": "HIHG"}, "cannot be read"),
        ("xl2", {"INIT:STATE?": "FROZEN"}, "wrong mode: it stays 'FROZEN'"),
        ("xl2", {THIRDS: ",".join(["40.0"] * 12) + " dB, OK"}, "12 bands"),
        ("xl2", {THIRDS: f"{SPECTRUM} dBu, OK"}, "another unit, dBu"),
        ("xl2", {THIRDS: ",".join(["1.2e-03"] * 36) + " V, OK"}, "another unit, V"),
        ("xl2", {LAEQ: "-999 dB, OK"}, "no level"),
        ("xl2", {LAEQ: "538 dB, OK"}, "no sound level"),
        ("xl2", {LAEQ: "5.8 dB, OK"}, "contradict"),
        ("xl2", {LAEQ: "98.8 dB, OK"}, "contradict"),
        ("xl2", {THIRDS: SPECTRUM.replace("48.0", "148.0") + " dB, OK"}, "contradict"),
        ("xl2", {THIRDS: SPECTRUM.replace("48.0", "8.0") + " dB, OK"}, "contradict"),
        ("xl2", {"MEAS:DTTI?": "9{seconds:.6f} sec, OK"}, "cannot be read"),
        ("svantek", dict.fromkeys(LEVELS, "#2,1,V0,S8.80"), "cannot be read"),
        ("svantek", dict.fromkeys(LEVELS, "#2,1,V0,S158.80"), "cannot be read"),
        ("svantek", dict.fromkeys(SVANTEK), "is silent"),
        ("svantek", {"#1": QUOTED_SETTINGS}, "vibration"),
        ("svantek", {"#1": "#1,U957,Z1,M1,F3:1,S1"}, "A weighting"),
        ("svantek", {"#1": "#1,U957,Z1,M6,S1"}, "wrong mode"),
        ("svantek", {"#1": "#1,U957,Z1,M1,S0", "#1,S?": "#1,S0"}, "stays stopped"),
        ("svantek", {"#2,1,S?,V?": "#2,?", "#2,i,1,S?,V?": "#2,i,1,V0,S?"}, "no level"),
    ],
)
def test_a_faulty_meter_is_named_and_gives_no_level_until_it_is_fixed(driver, changes, named):
    bench = Bench(driver, changes)
    assert bench.run(12) == []
    assert named in bench.meter.problem
    assert "/dev/meter" in bench.meter.problem
    bench.replies = XL2 if driver == "xl2" else SVANTEK
    assert bench.run(5)
    assert bench.meter.problem is None


def test_a_paused_xl2_is_not_read_twice():
    bench = Bench("xl2", {"MEAS:DTTI?": "0.100000 sec, OK"})
    assert len(bench.run(5)) == 1
    assert "repeats its last reading" in bench.meter.problem


def test_a_svantek_that_wants_the_other_form_is_asked_in_it():
    bench = Bench("svantek", {"#2,1,S?,V?": None, "#2,i,1,S?,V?": "#2,i,1,V1,S61.50"})
    reading = bench.run(3)[-1]
    assert (round(decibels(reading.a_weighted), 1), reading.overloaded) == (61.5, True)


def test_a_svantek_switched_to_vibration_while_it_runs_is_noticed():
    bench = Bench("svantek")
    assert bench.run(2)
    bench.replies["#1"] = QUOTED_SETTINGS
    bench.run(11)
    assert "vibration" in bench.meter.problem
