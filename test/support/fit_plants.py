"""Plants that are integrated here, and logged as a fit would be given them."""

import math
from bisect import bisect_right

import numpy as np
from support.logs import csv_text

CART = """\
# A cart on a spring.
sample_time: 0.05   # seconds
horizon: 10
states:
  p: {min: -5, max: 5, unit: m}
  v: {min: -9, max: 9, unit: m/s}
inputs:
  force: {min: -4, max: 4}
parameters:
  mass: {min: 0.05, max: 100}  # kg
  # The spring is steel.
  spring:
    min: 0
    max: 500
  rust: {min: 0, max: 1}
derivatives:
  p: v
  v: (force - spring * p - 0.8 * v - rust * max(p - 4, 0)) / mass
"""
MASS, SPRING, LOAD = 1.7, 6.0, 0.1

ROVER = """\
sample_time: 0.1
horizon: 30
latency: {min: 0.05, max: 0.15}
states:
  x: {noise: 0.002}
  y: {noise: 0.002}
  heading: {noise: 0.005, angle: true}
inputs:
  speed: {min: -0.3, max: 0.3}
  turn: {min: -3, max: 3}
parameters:
  speed_gain: {min: 0.5, max: 1.5}
  turn_gain: {min: 0.5, max: 1.5}
derivatives:
  x: speed_gain * speed * cos(heading)
  y: speed_gain * speed * sin(heading)
  heading: turn_gain * turn
"""


def logged(rate, start, commands, period, *, rows=1, jitter=0.0, latency=(0, 0), noise=0.0, seed=0):
    """Return rows of time, states and command, with ``rows`` of them for each command.

    ``rate(x, u, w)`` is the derivative, where w in [-1, 1] is drawn anew for each row.
    """
    rng, x = np.random.default_rng(seed), np.array(start, float)
    count = len(commands) * rows
    times = (np.arange(count + 1) + jitter * rng.uniform(-1, 1, count + 1)) * period / rows
    acts = (times[:-1:rows] + rng.uniform(*latency, len(commands))).tolist()
    result = []
    for k in range(count):
        measured = x + np.multiply(noise, rng.uniform(-1, 1, len(x)))
        result.append((times[k], *measured, *np.atleast_1d(commands[k // rows])))
        edges = [times[k], *(t for t in acts if times[k] < t < times[k + 1]), times[k + 1]]
        w = rng.uniform(-1, 1)
        for begin, h in zip(edges, np.diff(edges), strict=False):
            index = bisect_right(acts, begin) - 1
            u = commands[index] if index >= 0 else 0 * commands[0]
            slopes = [0 * x]
            for share in (0, 0.5, 0.5, 1):
                slopes.append(np.array(rate(x + share * h * slopes[-1], u, w)))
            x = x + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    return np.array(result).tolist()


def cart_log(path, steps=200, **options):
    def rate(x, force, w):
        return x[1], (force - SPRING * x[0] - 0.8 * x[1] + LOAD * w) / MASS

    draws = np.random.default_rng(options.get("seed", 0) + 100).uniform(-2, 2, steps)
    commands = draws + 2 * np.sin(0.08 * np.arange(steps))
    rows = logged(rate, [0, 0], commands, 0.05, **options)
    path.write_text(csv_text(rows, header="time,p,v,force"))
    return path


def rover_log(path, current=0.0):
    """Drive, turn through many wraps of the heading, and park. A ``current`` pushes along x."""

    def rate(x, u, w):
        speed = 0.9 * u[0] * (1 + 0.02 * w)
        return speed * math.cos(x[2]) + current, speed * math.sin(x[2]), 1.1 * u[1] * (1 - 0.02 * w)

    k = np.arange(200)
    commands = np.column_stack([0.25 * np.sin(0.05 * k), 1 + np.sin(0.2 * k)]) * (k < 150)[:, None]
    rows = logged(rate, [0, 0, 0], commands, 0.1, latency=(0.05, 0.15), noise=[0.002, 0.002, 0.005])
    wrapped = [(t, x, y, math.remainder(a, math.tau), *u) for t, x, y, a, *u in rows]
    path.write_text(csv_text(wrapped, header="time,x,y,heading,speed,turn"))
    return path


def lagging_rover_log(path, lag):
    """Drive in bursts and park, with motors that follow a command after 0.1 s and a ``lag``."""

    def rate(x, u, w):
        speeds = (u - x[3:]) / lag
        return 0.9 * x[3] * math.cos(x[2]), 0.9 * x[3] * math.sin(x[2]), 1.1 * x[4], *speeds

    bursts = np.random.default_rng(0).uniform(-1, 1, (12, 2)) * [0.25, 2]
    commands = np.vstack([np.repeat(bursts, 10, axis=0), np.zeros((40, 2))])
    noise = [0.002, 0.002, 0.005, 0, 0]
    rows = logged(rate, [0] * 5, commands, 0.1, rows=2, latency=(0.1, 0.1), noise=noise)
    path.write_text(csv_text(rows, header="time,x,y,heading,v,w,speed,turn"))
    return path


def ramping_rover_log(path, rates, braking=None):
    """Drive in sharp steps, which the motors begin to follow after 0.1 s, at these ``rates``."""

    def rate(x, u, w):
        most = np.where((u - x[3:]) * x[3:] < 0, braking or rates, rates)
        speeds = np.clip((u - x[3:]) / 0.005, -most, most)
        return 0.9 * x[3] * math.cos(x[2]), 0.9 * x[3] * math.sin(x[2]), 1.1 * x[4], *speeds

    steps = np.random.default_rng(0).uniform(-1, 1, (14, 2)) * [0.3, 2.5]
    commands = np.vstack([np.repeat(steps, 12, axis=0), np.zeros((20, 2))])
    noise = [0.002, 0.002, 0.005, 0, 0]
    rows = logged(rate, [0] * 5, commands, 0.1, rows=20, latency=(0.1, 0.1), noise=noise)
    path.write_text(csv_text(rows[::5], header="time,x,y,heading,v,w,speed,turn"))
    return path
