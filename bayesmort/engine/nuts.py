"""Runs nutpie's NUTS on a whitened density, one chain to a thread."""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, fields

import numpy as np
import pyarrow

from bayesmort.engine.density import Density
from bayesmort.engine.interrupts import nutpie_trace
from bayesmort.engine.libraries import (
    import_nutpie,
    nutpie_adaptation,
    sampler_stopped,
    versions,
)
from bayesmort.engine.settings import STATISTICS
from bayesmort.engine.tape import callbacks
from bayesmort.engine.tape.builder import Tape
from bayesmort.engine.tape.folding import folded
from bayesmort.engine.threads import available_threads
from bayesmort.engine.whitening import Whitening
from bayesmort.errors import BayesmortWarning, SamplingError
from bayesmort.types import Floats, Integers


@dataclass(frozen=True)
class Plan:
    """How one run of the chains is tuned. Of every `thin` transitions one is kept."""

    tune: int = 250
    target_accept: float = 0.8
    thin: int = 1
    low_rank: bool = False


def run_chains(
    density: Density,
    whitening: Whitening,
    starts: Floats,
    draws: int,
    plan: Plan,
    seeds: Integers,
    advance: Callable[[float], None],
) -> tuple[Floats, dict[str, np.ndarray]]:
    """Draws (chain, draw, size) in the model's variables, and statistics (chain, draw).

    `starts` are whitened. `advance` is told the share of the work that is done.
    """

    def run(tape: Tape | None) -> tuple[Floats, dict[str, np.ndarray]]:
        chains = [_Chain(density, whitening, start, tape) for start in starts]
        return _run_together(chains, draws, plan, seeds, advance)

    if density.tape is None:
        return run(None)
    tape = folded(density.tape, density.size)
    try:
        return run(tape)
    except Exception:
        # Whatever a change in nutpie's private class raises. A fault of the model is raised again.
        result = run(None)
    warnings.warn(
        f"nutpie {versions()['nutpie']} has changed the class through which bayesmort runs it "
        "fastest, so this fit went through nutpie's public interface. The draws are as good, but "
        "took longer. Upgrade bayesmort for the full speed.",
        BayesmortWarning,
        stacklevel=2,
    )
    return result


def _run_together(
    chains: list["_Chain"],
    draws: int,
    plan: Plan,
    seeds: Integers,
    advance: Callable[[float], None],
) -> tuple[Floats, dict[str, np.ndarray]]:
    transitions = len(chains) * (plan.tune + draws * plan.thin)
    # Called from Python, a density has one workspace, so threads cannot share it.
    with ThreadPoolExecutor(available_threads() if chains[0].tape else 1) as pool:
        running = [
            pool.submit(c.run, draws, plan, int(s)) for c, s in zip(chains, seeds, strict=True)
        ]
        try:
            while wait(running, timeout=0.1).not_done:
                advance(sum(chain.header[callbacks.DRAWS_DONE] for chain in chains) / transitions)
        finally:
            for chain in chains:
                chain.stop.set()
        results = [each.result() for each in running]
    for chain, (points, recorded) in zip(chains, results, strict=True):
        if not np.isclose(chain.density(points[-1])[0], recorded["lp"][-1], rtol=1e-6, atol=1e-3):
            raise SamplingError('The sampler misread the model. Fit it with sampler="pymc".')
    statistics = {name: np.stack([each[1][name] for each in results]) for name in results[0][1]}
    return np.stack([each[0] for each in results]), statistics


class _Chain:
    """One chain, with a workspace of its own, so that draws do not depend on the threads."""

    def __init__(
        self, density: Density, whitening: Whitening, start: Floats, tape: Tape | None
    ) -> None:
        self.density, self.whitening, self.start, self.tape = density, whitening, start, tape
        self.header = np.zeros(callbacks.HEADER_SIZE, dtype=np.int64)
        self.stop = threading.Event()

    def run(self, draws: int, plan: Plan, seed: int) -> tuple[Floats, dict[str, np.ndarray]]:
        model = self._native(self.tape) if self.tape else self._through_python()
        try:
            sampler = import_nutpie().sample(
                model,
                draws=draws * plan.thin,
                tune=plan.tune,
                chains=1,
                cores=1,
                seed=seed,
                target_accept=plan.target_accept,
                progress_bar=False,
                return_raw_trace=True,
                blocking=False,
                **nutpie_adaptation(plan.low_rank),
            )
            trace = nutpie_trace(sampler, self.stop)
        except RuntimeError as error:
            raise sampler_stopped(error) from error
        positions, recorded = (pyarrow.record_batch(each) for (each,) in trace.get_arrow_trace())
        z = positions.column("z").flatten().to_numpy().reshape(-1, self.density.size)
        statistics = {}
        for source, name in STATISTICS.items():
            blocks = recorded.column(source).to_numpy(zero_copy_only=False)[plan.tune :]
            blocks = blocks.reshape(draws, plan.thin)
            # Thinning must not hide a divergence.
            statistics[name] = blocks.any(axis=1) if name == "diverging" else blocks[:, -1].copy()
        return self.whitening.position(z[plan.tune + plan.thin - 1 :: plan.thin]), statistics

    def _native(self, tape: Tape) -> object:
        """nutpie calls the compiled kernels directly, without the interpreter lock."""
        w, size = self.whitening, self.density.size
        values, adjoints = tape.buffers()
        arrays: list[np.ndarray] = [tape.code, tape.index, values, adjoints, w.runs, w.entries]
        arrays += [w.pivots, w.order, w.centre, np.zeros(size)]
        counted = (tape.code, tape.index, values, w.runs, w.entries)
        self.header[callbacks.N_CODE : callbacks.CODE] = [len(each) for each in counted]
        self.header[callbacks.CODE :] = [each.ctypes.data for each in arrays]
        compiled = import_nutpie().compile_pymc.CompiledPyMCModel
        known = {
            "dims": {},
            "compiled_logp_func": callbacks.whitened_log_density,
            "compiled_expand_func": callbacks.record_draw,
            "initial_point_func": lambda seed: self.start,
            "user_data": self.header,
            # Held here so that the addresses in the header stay valid while nutpie runs.
            "shared_data": dict(enumerate(arrays)),
            "n_expanded": size,
            "shape_info": (["z"], [slice(0, size)], [(size,)]),
            "_n_dim": size,
            "_shapes": {"z": (size,)},
            "_coords": {},
        }
        return compiled(**dict.fromkeys(each.name for each in fields(compiled)) | known)

    def _through_python(self) -> object:
        def log_density(z: Floats) -> tuple[float, Floats]:
            value, gradient = self.density(self.whitening.position(z))
            return value, self.whitening.slope(gradient)

        def record(z: Floats) -> dict[str, Floats]:
            self.header[callbacks.DRAWS_DONE] += 1
            return {"z": z.copy()}

        return import_nutpie().compiled_pyfunc.from_pyfunc(
            self.density.size,
            lambda: log_density,
            lambda *seeds: record,
            [np.dtype(float)],
            [(self.density.size,)],
            ["z"],
            make_initial_point_fn=lambda seed: self.start,
        )
