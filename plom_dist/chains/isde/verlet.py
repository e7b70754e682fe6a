"""The Störmer-Verlet steps of the reduced-order ISDE (eq. 6.2), for Numba to compile.

The force of Theorem 6.2 is L(U) = (softmax mean of the centres - U) / s_hat². Since Q is
orthonormal, its second term and any tilt are applied to Z directly. Between steps Z is half a
step ahead of Y, so that two half drifts become one.
"""

from typing import NamedTuple

from plom_dist.arrays import Array
from plom_dist.chains.compiled import inlined
from plom_dist.chains.isde.controls import (
    Controls,
    add_products,
    filter_products,
    open_controls,
    record_controls,
)
from plom_dist.chains.isde.force import Centres, Field, find_means, forget
from plom_dist.chains.isde.products import add_weighted, project
from plom_dist.chains.isde.tiles import kick
from plom_dist.chains.noise import draw_normals, open_stream


class Scheme(NamedTuple):
    """What the steps read, for one order m. Forces are in the units of the slopes."""

    expand: Array  # Q_m^T by tiles of points: (tiles, m, lanes). No tiles at m = N.
    reduce: Array  # Q_m by tiles of basis vectors: (tiles, N, lanes). No tiles at m = N.
    places: Array  # (N,): where each column of an array in tiles starts
    bias: Array  # the force's constant term, with that of the points' own centres
    stiffness: Array  # (nu,): minus its diagonal term in Z
    coupling: Array  # (nu, nu): its off-diagonal terms. No rows where there are none.
    rates: Array  # (tiles, 3, lanes): the factors of Y, of the force and of the noise
    drifts: Array  # dt, and half of it
    moving: Array  # the tiles of points that move: all, or at m = N any of them
    scattered: bool  # whether points start anywhere, and not near their own centres
    stream_rows: int  # of Z, that one stream shakes: all m, or a multiple of the lanes


class State(NamedTuple):
    """Where a batch of chains has got to, and then work space."""

    place: Array  # the chain, its next horizon, its step, the tile's turn, and the count of strays
    z: Array
    y: Array
    streams: Array  # (streams, 4): the generators' states
    strays: Array  # the points so far whose mean is not their own centre
    tile: Array  # (nu, lanes)
    words: Array
    noise: Array  # (streams, nu, stream_rows), flat


def run_chains(
    out: Array,
    starts: Array,
    seeds: Array,
    horizons: Array,
    budget: int,
    centres: Centres,
    scheme: Scheme,
    field: Field,
    state: State,
    controls: Controls,
) -> bool:
    """Go on filling out[chain, horizon] with Z, for at most `budget` tiles. True once it is full.

    `starts` holds one Z for each chain, or one for all.
    """
    chain, horizon, step, turn, strays = state.place
    m, lanes = starts.shape[1], field.floor.shape[1]
    n_samples, reduced = len(scheme.places), len(scheme.expand) > 0
    while budget > 0 and chain < len(out):
        budget -= 1
        if step == 0 and turn == 0:
            _begin(starts[chain % len(starts)], seeds[chain], scheme, state)
            forget(centres, field)
            if len(controls.out):
                open_controls(starts[chain % len(starts)], state.y, controls)

        tile = scheme.moving[turn]
        points = state.tile if reduced else state.z[tile]
        if reduced:
            project(points, state.z, scheme.places, scheme.expand[tile], centres.everyone, m)
        strayed = find_means(points, tile, step == 0 and scheme.scattered, centres, field)
        for lane in range(min(lanes, n_samples - tile * lanes)):
            state.strays[strays] = tile * lanes + lane
            strays += (strayed >> lane) & 1
        turn += 1
        if turn < len(scheme.moving):
            continue

        _move(step, strays, centres, scheme, field, state, controls)
        step, turn, strays = step + 1, 0, 0
        while horizon < len(horizons) and step >= horizons[horizon]:
            _record(out[chain, horizon], scheme, state)
            if len(controls.out):
                record_controls(controls.out[chain, horizon], controls)
            horizon += 1
        if horizon == len(horizons):
            chain, horizon, step = chain + 1, 0, 0
    place = state.place
    place[0], place[1], place[2], place[3], place[4] = chain, horizon, step, turn, strays
    return chain == len(out)


@inlined
def _begin(start: Array, seed: Array, scheme: Scheme, state: State) -> None:
    """Spare lanes stand still at the last column, so that they add no near centres."""
    (m, nu), (tiles, _, lanes) = start.shape, state.z.shape
    for number in range(len(state.streams)):
        open_stream(state.streams[number], seed[3 * number :], state.words)
    _draw_noise(scheme, state)
    for tile in range(tiles):
        noise = state.noise[_noise_place(tile, scheme, state) :]
        for lane in range(lanes):
            a = tile * lanes + lane
            for k in range(nu):
                state.y[tile, k, lane] = noise[k * scheme.stream_rows + lane] if a < m else 0
                drift = scheme.drifts[1] * state.y[tile, k, lane]
                state.z[tile, k, lane] = start[min(a, m - 1), k] + drift


@inlined
def _draw_noise(scheme: Scheme, state: State) -> None:
    count = scheme.stream_rows * state.z.shape[1]
    for number in range(len(state.streams)):
        draw_normals(state.streams[number], state.words, state.noise[number * count :], count)


@inlined
def _noise_place(tile: int, scheme: Scheme, state: State) -> int:
    """Of the tile's first component. The next lies `stream_rows` further."""
    _, nu, lanes = state.z.shape
    number, row = divmod(tile * lanes, scheme.stream_rows)
    return number * scheme.stream_rows * nu + row


@inlined
def _move(
    step: int,
    strays: int,
    centres: Centres,
    scheme: Scheme,
    field: Field,
    state: State,
    controls: Controls,
) -> None:
    """Finish a step, once the means of all the points are known."""
    tiles, nu, lanes = state.z.shape
    force, stride = state.tile, scheme.stream_rows
    _draw_noise(scheme, state)
    for turn in range(tiles if len(scheme.reduce) else len(scheme.moving)):
        tile = turn if len(scheme.reduce) else scheme.moving[turn]
        z, noise = state.z[tile], state.noise[_noise_place(tile, scheme, state) :]
        if len(scheme.reduce):
            project(force, field.away, scheme.places, scheme.reduce[tile], state.strays, strays)
        else:
            for k in range(nu):
                for lane in range(lanes):
                    force[k, lane] = field.away[tile, k, lane]
        if len(scheme.coupling):
            add_weighted(force, scheme.coupling, z, centres.everyone, nu)
        bias, rates, dt = scheme.bias[tile], scheme.rates[tile], scheme.drifts[0]
        y, stiffness = state.y[tile], scheme.stiffness
        if len(controls.out):
            sums, target, first = (
                controls.products,
                controls.target[tile],
                controls.first_force[tile],
            )
            add_products(
                sums, target, first, step, z, y, force, bias, stiffness, rates, noise, stride
            )
        kick(z, y, force, bias, stiffness, rates, noise, stride, dt)
    if len(controls.out):
        filter_products(controls)


@inlined
def _record(out: Array, scheme: Scheme, state: State) -> None:
    (m, nu), lanes = out.shape, state.z.shape[2]
    for a in range(m):
        tile, lane = divmod(a, lanes)
        for k in range(nu):
            out[a, k] = state.z[tile, k, lane] - scheme.drifts[1] * state.y[tile, k, lane]
