"""Timing that a noisy machine cannot tilt."""

import random
import statistics
import time


def time_in_turns(calls, rounds=15):
    """Median milliseconds per call, by name. Three calls warm each up, as a shared cache takes to hold a frame.

    Entrants take turns in a new order every round, since each inherits the cache that the one before leaves.
    """
    samples, dice = {name: [] for name in calls}, random.Random(0)
    for _ in range(rounds):
        for name, call in dice.sample(list(calls.items()), len(calls)):
            call(), call(), call()
            start = time.perf_counter()
            call()
            call()
            samples[name].append((time.perf_counter() - start) * 500)
    return {name: statistics.median(values) for name, values in samples.items()}
