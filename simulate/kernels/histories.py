"""Runs of a user's process: Gillespie's direct method for events, and draws for generations."""

import math
from typing import NamedTuple

import numpy as np

from ..arguments import MOST_INDIVIDUALS, Floats, Ints
from ..formulas import BINOMIAL, NEGBIN
from ..program import Code
from ..workers import FAULTS, NEXT_RUN, STEPS, STOP
from .draws import Stream, binomial, gamma, open_stream, poisson, uniform
from .interpreter import execute
from .machine import compiled, inlined, shared_add, shared_read

# What can go wrong in a step.
SOUND, NO_RULE, BAD_TERM, BELOW_ZERO, RUNAWAY = range(5)
# Workers look at the shared signals after so many steps.
_BATCH = 1024
# A multiple of the time between rows may miss the horizon by rounding.
_SAME_TIME = 1e-14


class Job(NamedTuple):
    """What to run, and where each run's outcome goes."""

    key: Stream
    starts: Ints
    shares: Floats  # the cumulative weights of the starts; empty if run i takes start i
    horizon: float
    every: float  # the time between rows; 0 for a row at each step
    longest: int  # the most steps in one run
    most_rows: int  # in all
    time: Floats
    final: Ints
    alive: Ints
    rows: Ints  # how many each run has
    firsts: Ints  # where those go; empty if they are only counted
    stamps: Floats
    states: Ints
    fault: Ints  # its kind, the term to blame, and the run


@inlined
def _total_rate(rates: Ints, registers: Floats) -> tuple[float, int, int]:
    total = 0.0
    for event in range(len(rates)):
        rate = registers[np.uint64(rates[event])]
        if not 0 <= rate < 1e300:
            return 0.0, BAD_TERM, event
        total += rate
    return total, SOUND, 0


@inlined
def _happen(rates: Ints, changes: Ints, registers: Floats, left: float) -> tuple[int, int]:
    """The event that holds the point `left` of the total rate."""
    chosen = 0
    for event in range(len(rates) - 1):
        left -= registers[np.uint64(rates[event])]
        chosen += left >= 0
    while registers[rates[chosen]] == 0:  # rounding led past the last that can happen
        chosen -= 1
    for count in range(changes.shape[1]):
        if registers[count] + changes[chosen, count] < 0:
            return BELOW_ZERO, chosen
    for count in range(changes.shape[1]):
        registers[count] += changes[chosen, count]
    return SOUND, 0


@compiled
def _draw(stream: Stream, kind: int, first: float, second: float) -> float:
    """NaN if the arguments make no sense, and infinity if the count would be too large."""
    if not 0 <= first < math.inf:
        return math.nan
    if kind == BINOMIAL:
        trials = np.rint(first)
        if abs(first - trials) > 1e-9 or (trials and not 0 <= second <= 1 + 1e-15):
            return math.nan
        return math.inf if trials > MOST_INDIVIDUALS else binomial(stream, int(trials), second)
    if kind == NEGBIN and first:
        if not 0 < second < math.inf:
            return math.nan
        first *= gamma(stream, second) / second
    return math.inf if first > MOST_INDIVIDUALS else poisson(stream, first)


@compiled
def _breed(stream: Stream, draws: Ints, registers: Floats, born: Floats) -> tuple[int, int]:
    born[:] = 0
    for row in range(len(draws)):
        count, first, second = draws[row, 0], registers[draws[row, 2]], registers[draws[row, 3]]
        born[count] += _draw(stream, draws[row, 1], first, second)
        if not born[count] <= MOST_INDIVIDUALS:
            return RUNAWAY if born[count] > 0 else BAD_TERM, count
    for count in range(len(born)):
        registers[count] = born[count]
    return SOUND, 0


@compiled
def _weather(
    stream: Stream, values: Floats, chances: Floats, registers: Floats, first: int
) -> None:
    for variable in range(len(values)):
        column, point = 0, uniform(stream)
        while chances[variable, column] < point:
            column += 1
        registers[first + variable] = values[variable, column]


@compiled
def _write(job: Job, run: int, time: float, registers: Floats) -> None:
    if len(job.firsts) > 0 and job.firsts[run] + job.rows[run] < job.firsts[run + 1]:
        row = job.firsts[run] + job.rows[run]
        job.stamps[row] = time
        for count in range(job.states.shape[1]):
            job.states[row, count] = registers[count]
    job.rows[run] += 1


@compiled
def _follow(
    code: Code, signals: Ints, job: Job, run: int, stream: Stream, registers: Floats
) -> None:
    """One run, from the counts in the registers."""
    instructions = code.instructions
    rates = code.rates
    changes = code.changes
    counts = job.final.shape[1]
    born, recording, horizon = np.empty(counts), job.most_rows > 0, job.horizon
    time, steps, fault, term, total = 0.0, 0, SOUND, 0, 0.0
    while True:
        if len(code.values):
            _weather(stream, code.values, code.chances, registers, counts)
        execute(instructions, registers, code.callback)
        ended = registers[code.ended]
        if ended != 0:
            fault = SOUND if ended == ended else NO_RULE
            break
        if time >= horizon or steps == job.longest:
            break
        if len(rates):
            total, fault, term = _total_rate(rates, registers)
        if fault:
            break
        later = time - math.log(uniform(stream)) / total if len(rates) else time + 1
        if recording and job.every == 0:
            _write(job, run, time, registers)
        elif recording:
            last = min(later, horizon) * (1 - _SAME_TIME)
            while job.rows[run] * job.every < last and job.rows[run] <= job.most_rows:
                _write(job, run, job.rows[run] * job.every, registers)
        if later > horizon:
            time = horizon
            break
        if len(rates):
            fault, term = _happen(rates, changes, registers, uniform(stream) * total)
        else:
            fault, term = _breed(stream, code.draws, registers, born)
        if fault:
            break
        time, steps = later, steps + 1
        if steps % _BATCH == 0:
            shared_add(signals, STEPS, _BATCH)
            if shared_read(signals, STOP) or job.rows[run] > job.most_rows:
                horizon = time
    if recording:
        _write(job, run, time, registers)
    job.time[run], job.alive[run] = time, ended == 0
    for count in range(counts):
        job.final[run, count] = registers[count]
    if fault and not shared_add(signals, FAULTS, 1):
        job.fault[0], job.fault[1], job.fault[2] = fault, term, run
        shared_add(signals, STOP, 1)


@compiled
def follow_histories(code: Code, signals: Ints, job: Job) -> None:
    """Take runs until none is left, or there are too many rows."""
    stream, registers, rows = np.empty(4, dtype=np.uint64), code.registers.copy(), 0
    while not shared_read(signals, STOP) and rows <= job.most_rows:
        run = shared_add(signals, NEXT_RUN, 1)
        if run >= len(job.time):
            break
        open_stream(stream, job.key, run)
        start = np.searchsorted(job.shares, uniform(stream)) if len(job.shares) else run
        for count in range(job.starts.shape[1]):
            registers[count] = job.starts[start, count]
        _follow(code, signals, job, run, stream, registers)
        rows += job.rows[run]
