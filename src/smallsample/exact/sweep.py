"""The Markov chain's kernel, compiled by Numba. Import it only when a chain is to run.

A table is a list of independent units, each holding one of its options. Let P be the product law
of the units, at any values of the nuisance parameters. Within the reference set R, P is the
conditional law, because those parameters multiply every table of R by the same factor.

One sweep draws a second table from P. Exchanging any units between the two tables leaves their
joint probability as it was, so all exchanges that keep the first table in R are equally likely.
The sweep takes a block of the units in which the tables differ, finds all such exchanges within
it by meeting in the middle, and makes one of them uniformly at random. That proposal is
symmetric, and the blocks do not depend on which table holds which option, so the chain has the
conditional law. When the second table is itself in R, the chain can move straight to it. So every
table of R is one sweep from every other, and the chain is irreducible and aperiodic.

The rows of one cluster are not independent. Their options are a path through a trellis, and P
draws each given the node that the path has reached. Two paths can be exchanged between any two
nodes that they share with no change in their joint probability, and they share the same nodes
afterwards. So the sweep exchanges whole stretches, from where the paths part to where they meet
again or end. An independent unit is a stretch of its own. A stretch goes by its first unit.

Large clusters can change their totals only several at a time, and one second table seldom offers
the right ones. So some sweeps begin by drawing many paths for each of four clusters. The same
argument makes every choice of one path for each equally likely, among those that keep the sums.

A law P at an extreme coefficient proposes almost nothing but one table, and so freezes a chain.
There are two remedies. A chain may draw the second table at another coefficient; an exchange then
changes the joint probability by a known factor, and is accepted by Metropolis's rule. Or it may
draw its own coefficient anew before each sweep, given the table (simulated tempering).

Sums are compared through a linear 64-bit hash, and an exchange is checked exactly before it is
made; a collision could only waste a move.
"""

import numpy as np
from numpy.typing import NDArray

from smallsample.core.types import Floats, Ints
from smallsample.numerics.compiled import compiled

LARGEST_BLOCK = 36
_GROWTH_CHANCE = 0.1  # of a block taking four more units, again and again: rare, long moves
_PATH_BITS, _REDRAW_CHANCE = 4, 0.25  # a cluster that is redrawn chooses among 16 paths
_NEGLIGIBLE = 20.0  # a law this far behind on the log scale is not worth an exponential

Hashes = NDArray[np.uint64]


@compiled
def run_sweeps(
    state: Ints,
    starts: Ints,
    source: Ints,
    end: Ints,
    clusters: Ints,
    tilts: Floats,
    cumulative: Floats,
    log_shares: Floats,
    hashes: Hashes,
    fixed: Ints,
    stratum: Ints,
    family: Ints,
    target: Ints,
    block_size: int,
    rng: np.random.Generator,
    out: Ints,
) -> tuple[int, int, int]:
    """Advance ``state`` by one sweep for each row of ``out``, which receives the statistic.

    Each row of ``tilts`` and ``cumulative`` is one law P. With ``log_shares``, a table with the
    statistic t is swept under law j with a chance proportional to
    ``exp(log_shares[j] + tilts[j] @ t)``. If that is empty, the chain keeps the first tilt, and
    borrows from the other laws for half of its sweeps. ``clusters`` is empty, or holds the first
    unit of each cluster to be redrawn, and then the number of units.

    Returns the number of stretches exchanged, the number that differed, and a measure of the work.
    """
    units = len(state)
    other, moving = np.empty(units, np.int64), np.empty(units, np.int64)
    stop, differences = np.empty(units, np.int64), np.empty(units, np.uint64)
    chosen, spare = np.empty(units, np.int64), np.empty(units, np.int64)
    balance, tally = np.zeros(stratum.max() + 1, np.int64), np.zeros(family.max() + 1, np.int64)
    half = 1 << max((min(units, LARGEST_BLOCK) + 1) // 2, 2 * _PATH_BITS)
    paths, sums = (
        np.empty((1 << _PATH_BITS, units), np.int64),
        np.empty((4, 1 << _PATH_BITS), np.uint64),
    )
    order = np.arange(len(clusters) - 1)
    left, right = np.empty(half, np.uint64), np.empty(half, np.uint64)
    keys, counts = np.empty(4 * half, np.uint64), np.empty(4 * half, np.int32)
    change = np.empty(LARGEST_BLOCK, np.uint64)
    statistic, running = np.zeros(out.shape[1], np.int64), np.empty(len(tilts))
    for unit in range(units):
        for column in range(len(statistic)):
            statistic[column] += target[state[unit], column]
    exchanged = differing = work = 0
    for sweep in range(len(out)):
        law, lean = 0, 0.0
        if len(log_shares):
            law = _pick_law(tilts, log_shares, statistic, running, rng)
        elif len(tilts) > 1 and rng.random() < 0.5:
            law = 1 + int(rng.random() * (len(tilts) - 1))
            lean = tilts[0, 0] - tilts[law, 0]
        if len(order) and lean == 0 and rng.random() < _REDRAW_CHANCE:
            size = min(len(order), 4)
            _shuffle(order, len(order), rng)
            sums[:] = 0
            for place in range(size):
                first = chosen[place] = clusters[order[place]]
                stop[first] = clusters[order[place] + 1]
                drawn = paths[:, first : stop[first]]
                drawn[0] = state[first : stop[first]]
                _draw_paths(starts, source, end, cumulative[law], hashes, rng, drawn, sums[place])
                work += 4 * drawn.size + (1 << (2 * _PATH_BITS))
            for pair in range(1 << (2 * _PATH_BITS)):
                high, low = divmod(pair, 1 << _PATH_BITS)
                left[pair] = sums[0, low] + sums[1, high]
                right[pair] = np.uint64(0) - sums[2, low] - sums[3, high]
            digits = _pick_match(left, right, 2 * _PATH_BITS, 2 * _PATH_BITS, keys, counts, rng)
            for first in chosen[:size]:
                digits, path = divmod(digits, 1 << _PATH_BITS)
                other[first : stop[first]] = paths[path, first : stop[first]]
            _exchange(chosen, size, stop, state, other, fixed, stratum, balance)
        size, whole, node, first, tried = 0, np.uint64(0), -1, 0, 0
        for unit in range(units):
            own = source[state[unit]]
            node = own if node < 0 else node
            option, chance = starts[node], rng.random()
            for candidate in range(starts[node], starts[node + 1] - 1):
                option += chance >= cumulative[law, candidate]
            if node == own:
                first = moving[size] = unit
                differences[unit] = 0
                size += option != state[unit]
            other[unit], stop[first] = option, unit + 1
            differences[first] += hashes[option] - hashes[state[unit]]
            whole += hashes[option] - hashes[state[unit]]
            tried += starts[node + 1] - starts[node]
            node = end[option]
        differing += size
        work += 2 * units + tried // 4 + 4 * size
        start = 0
        if whole == 0:
            if lean == 0 or _accepts(lean, moving, size, stop, state, other, target, rng):
                exchanged += _exchange(moving, size, stop, state, other, fixed, stratum, balance)
            start = size
        elif size > block_size:
            _shuffle(moving, size, rng)
            if len(tally) > 1 and rng.random() < 0.5:
                _gather_families(moving, size, family, tally, spare)
        while start < size:
            length = block_size
            while length < min(size, LARGEST_BLOCK) and rng.random() < _GROWTH_CHANCE:
                length += 4
            length = min(length, size, LARGEST_BLOCK)
            start = min(start, size - length)
            for place in range(length):
                change[place] = differences[moving[start + place]]
            subset, picked = _pick_subset(change, length, left, right, keys, counts, rng), 0
            for place in range(length):
                chosen[picked] = moving[start + place]
                picked += (subset >> place) & 1
            if picked and (
                lean == 0 or _accepts(lean, chosen, picked, stop, state, other, target, rng)
            ):
                picked = _exchange(chosen, picked, stop, state, other, fixed, stratum, balance)
                exchanged += picked
                for place in range(picked):  # the next block may overlap this one
                    differences[chosen[place]] = np.uint64(0) - differences[chosen[place]]
            work += 20 + (4 << (length // 2))
            start += length
        for column in range(out.shape[1]):
            total = 0
            for unit in range(units):
                total += target[state[unit], column]
            out[sweep, column] = statistic[column] = total
    return exchanged, differing, work


@compiled
def _draw_paths(
    starts: Ints,
    source: Ints,
    end: Ints,
    cumulative: Floats,
    hashes: Hashes,
    rng: np.random.Generator,
    paths: Ints,
    changes: Hashes,
) -> None:
    """Draw all but the first of a cluster's ``paths``, and add up how each changes the hash."""
    for path in range(1, len(paths)):
        node = source[paths[0, 0]]
        for unit in range(paths.shape[1]):
            option, chance = starts[node], rng.random()
            while option < starts[node + 1] - 1 and chance >= cumulative[option]:
                option += 1
            paths[path, unit], node = option, end[option]
            changes[path] += hashes[option] - hashes[paths[0, unit]]


@compiled
def _pick_law(
    tilts: Floats, log_shares: Floats, statistic: Ints, running: Floats, rng: np.random.Generator
) -> int:
    """Draw a law, given the statistic."""
    largest, total = -np.inf, 0.0
    for law in range(len(tilts)):
        log_odds = log_shares[law]
        for column in range(tilts.shape[1]):
            log_odds += tilts[law, column] * statistic[column]
        running[law], largest = log_odds, max(largest, log_odds)
    for law in range(len(tilts)):
        if running[law] > largest - _NEGLIGIBLE:
            total += np.exp(running[law] - largest)
        running[law] = total
    law, chance = 0, rng.random() * total
    while running[law] < chance:
        law += 1
    return law


@compiled
def _accepts(
    lean: float,
    firsts: Ints,
    size: int,
    stop: Ints,
    state: Ints,
    other: Ints,
    target: Ints,
    rng: np.random.Generator,
) -> bool:
    """Metropolis's rule, when the chain's coefficient exceeds the second table's by ``lean``."""
    gain = 0
    for place in range(size):
        for unit in range(firsts[place], stop[firsts[place]]):
            gain += target[other[unit], 0] - target[state[unit], 0]
    return bool(lean * gain >= 0 or rng.random() < np.exp(lean * gain))


@compiled
def _pick_subset(
    change: Hashes,
    length: int,
    left: Hashes,
    right: Hashes,
    keys: Hashes,
    counts: NDArray[np.int32],
    rng: np.random.Generator,
) -> int:
    """A uniform choice among the non-empty subsets that sum to zero, as bits; 0 if none does."""
    split = length // 2
    left[0] = right[0] = 0
    for bit in range(split):
        for subset in range(1 << bit):
            left[subset + (1 << bit)] = left[subset] + change[bit]
    for bit in range(length - split):
        for subset in range(1 << bit):
            right[subset + (1 << bit)] = right[subset] - change[split + bit]
    return _pick_match(left, right, split, length - split, keys, counts, rng)


@compiled
def _pick_match(
    left: Hashes,
    right: Hashes,
    split: int,
    rest: int,
    keys: Hashes,
    counts: NDArray[np.int32],
    rng: np.random.Generator,
) -> int:
    """A uniform choice among the equal pairs of the two lists but the first, or 0 if none is.

    The lists have ``2 ** split`` and ``2 ** rest`` entries. The left one's index is the low bits.
    """
    bits = split + 2
    for slot in range(1 << bits):
        counts[slot] = 0
    for subset in range(1 << split):
        slot = _find(left[subset], keys, counts, bits)
        keys[slot] = left[subset]
        counts[slot] += 1
    total = 0
    for subset in range(1 << rest):
        total += counts[_find(right[subset], keys, counts, bits)]
    if total == 1:
        return 0
    rank = 1 + int(rng.random() * (total - 1))  # the empty subset has rank 0
    upper = lower = -1
    matches = 0
    while rank >= matches:
        rank -= matches
        upper += 1
        matches = counts[_find(right[upper], keys, counts, bits)]
    while rank >= 0:
        lower += 1
        rank -= left[lower] == right[upper]
    return lower | (upper << split)


@compiled
def _find(key: np.uint64, keys: Hashes, counts: NDArray[np.int32], bits: int) -> int:
    """The slot of an open-addressed table that holds this key, or the empty one that would."""
    mixed = (key ^ (key >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    slot = np.int64(mixed >> np.uint64(64 - bits))
    while counts[slot] != 0 and keys[slot] != key:
        slot = (slot + 1) & ((1 << bits) - 1)
    return slot  # type: ignore[return-value]


@compiled
def _exchange(
    firsts: Ints,
    size: int,
    stop: Ints,
    state: Ints,
    other: Ints,
    fixed: Ints,
    stratum: Ints,
    balance: Ints,
) -> int:
    """Exchange these stretches if that keeps every fixed sum. Returns how many were exchanged."""
    valid = True
    for column in range(1, fixed.shape[1]):
        total = 0
        for place in range(size):
            for unit in range(firsts[place], stop[firsts[place]]):
                total += fixed[other[unit], column] - fixed[state[unit], column]
        valid &= total == 0
    for place in range(size):
        for unit in range(firsts[place], stop[firsts[place]]):
            balance[stratum[unit]] += fixed[other[unit], 0] - fixed[state[unit], 0]
    for place in range(size):
        valid &= balance[stratum[firsts[place]]] == 0
        balance[stratum[firsts[place]]] = 0
    size *= valid
    for place in range(size):
        for unit in range(firsts[place], stop[firsts[place]]):
            state[unit], other[unit] = other[unit], state[unit]
    return size


@compiled
def _shuffle(units: Ints, size: int, rng: np.random.Generator) -> None:
    for place in range(size - 1, 0, -1):
        partner = int(rng.random() * (place + 1))
        units[place], units[partner] = units[partner], units[place]


@compiled
def _gather_families(units: Ints, size: int, family: Ints, tally: Ints, spare: Ints) -> None:
    """Bring each family's units together, families in the order of their first unit."""
    for place in range(size):
        spare[place] = units[place]
        tally[family[units[place]]] -= 1
    used = 0
    for place in range(size):
        group = family[spare[place]]
        if tally[group] < 0:  # minus the family's size until it is met, then its next free place
            tally[group], used = used, used - tally[group]
        units[tally[group]] = spare[place]
        tally[group] += 1
    for place in range(size):
        tally[family[units[place]]] = 0
