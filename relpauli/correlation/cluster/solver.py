"""Iterating the CCSD or Λ equations, and summing the triples. Both resume from a checkpoint."""

from collections.abc import Callable
from math import log

import numpy as np

from relpauli.correlation.cluster.blocks import Blocks
from relpauli.correlation.cluster.equations import Amplitudes
from relpauli.correlation.cluster.triples import TriplesEnergy, independent_triples
from relpauli.correlation.tensors.tensor import Tensor
from relpauli.errors import ConvergenceError
from relpauli.io.saved_work import SavedWork
from relpauli.numerics.diis import DiisHistory, Iterate
from relpauli.runtime.mpi import SharedWorker
from relpauli.runtime.progress import PROGRESS, reported
from relpauli.scf.result import Result

DIIS_LENGTH = 8
# The convergence threshold on the norm of the change in the amplitudes.
_TOLERANCE = 1e-7
# A change with a larger norm means that the iteration has diverged.
_DIVERGED = 1e6
# The triples are saved and reported in about this many batches, each of at least this many triples.
_BATCHES = 50
_FEWEST_TRIPLES = 64


def solved_amplitudes(
    name: str,
    improved: Callable[[Amplitudes], Amplitudes],
    start: Amplitudes,
    max_iterations: int,
    work: SavedWork,
    result: Result,
) -> Amplitudes:
    """The fixed point of `improved`, by DIIS. `name` and `result` are for messages and errors."""
    t, length = start, 1.0
    if stored := work.group("amplitudes"):
        t, length = (
            Amplitudes(*map(Tensor.holding, t, (stored["t1"], stored["t2"]))),
            stored["step"],
        )
    copies = 1 + t.t1.stored.rows.symmetry.has_time_reversal
    history = DiisHistory()
    PROGRESS.get()(name, 0)
    for _ in range(max_iterations):
        if not _TOLERANCE <= length < _DIVERGED:
            break
        PROGRESS.get()(name, max(log(length) / log(_TOLERANCE), 0))
        new = [x.data for x in improved(t)]
        steps = [after - before.data for after, before in zip(new, t, strict=True)]
        length = float(np.sqrt(copies * sum(np.vdot(x, x).real for x in steps)))
        if length < _DIVERGED:
            history.remember(Iterate(new, steps), DIIS_LENGTH)
            t = Amplitudes(
                *map(Tensor.holding, t, history.combined(history.weights([1, 1])).vectors)
            )
            work.save("amplitudes", {"t1": t.t1.data, "t2": t.t2.data, "step": np.array(length)})
    PROGRESS.get()(name, 1)
    advice = "Check that one determinant describes this state"
    if not length < _DIVERGED:
        raise ConvergenceError(f"The {name} amplitudes diverged. {advice}.", result)
    if length >= _TOLERANCE:
        raise ConvergenceError(
            f"The {name} amplitudes did not converge in {max_iterations} iterations: their last "
            f"step was {length:.1e}. {advice}, or raise max_iterations.",
            result,
        )
    return t


def summed_triples(h: Blocks, t: Amplitudes, work: SavedWork) -> float:
    stored = work.group("triples")
    energy, done = float(stored.get("energy", 0)), int(stored.get("done", 0))
    triples = independent_triples(len(h.gaps), h.symmetry.has_time_reversal)
    if done < len(triples):
        of_batch = SharedWorker(h.comm, TriplesEnergy(h, t, h.threads))
        step = max(len(triples) // _BATCHES, _FEWEST_TRIPLES)
        batches = [triples[k : k + step] for k in range(done, len(triples), step)]
        for batch in reported("Triples", [(len(x), x) for x in batches]):
            energy += of_batch(batch)[0].item()
            done += len(batch)
            work.save("triples", {"energy": np.array(energy), "done": np.array(done)})
    return energy
