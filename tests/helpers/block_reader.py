"""Blocks that tell when they are read. Worker processes import this."""

import os
from pathlib import Path

import numpy as np


def block(number, shape):
    return np.random.default_rng(number).normal(size=shape)


def read(folder, number, shape, dies_at=None):
    """The first worker to read the block `dies_at` is killed."""
    with Path(folder, str(number)).open("a") as log:
        log.write("x")
    if number == dies_at and Path(folder, str(number)).stat().st_size == 1:
        os._exit(1)
    return block(number, shape)
