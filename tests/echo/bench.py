import numpy as np

from sodarcal.contract.scenario import EchoScenario
from sodarcal.echo import EchoEngine

RATE = 16000


def engine_for(settings, inputs, rate_hz=RATE, **options):
    return EchoEngine(EchoScenario.model_validate(settings), rate_hz, inputs, **options)


def feed(engine, sound, block=4096):
    out = np.full((len(sound), len(engine.counts.answered)), np.nan, np.float32)
    for at in range(0, len(sound), block):
        engine.process(sound[at : at + block], out[at : at + block])
    return out


def answer(settings, sound, rate_hz=RATE, block=4096, **options):
    return feed(engine_for(settings, sound.shape[1], rate_hz, **options), sound, block)
