"""Works through jobs, in this process or on a pool. Rounds are always written in order, so the
files do not depend on who simulated them."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import replace

from threadpoolctl import threadpool_limits

from netsim.engine import trial, watch
from netsim.engine.simulator import Simulator
from netsim.errors import RunError
from netsim.execution.job import Job
from netsim.execution.pools import Block, Pool, PoolError
from netsim.plugins import exits, options

Advance = Callable[[int], None]  # told of rounds as they are done, or found not to be needed

_BLOCK_S = 0.25
_BLOCK_LOG_BYTES = 32e6
_SHIPPING_BYTES_PER_S = 20e6  # a block lasts long enough to be worth its inputs and its state
_DEATHS = 3  # in a row, before a job is given up


@contextlib.contextmanager
def _contained(job: Job) -> Iterator[None]:
    """Let a failure end only its job. Ctrl-C, a failing disk and an unfit pool end them all."""
    try:
        with exits.refused():
            yield
    except BaseException as error:
        if not isinstance(error, Exception) or isinstance(error, OSError | PoolError):
            job.abandon()
            raise
        job.abandon(error)


def run_here(jobs: list[Job], advance: Advance) -> None:
    # More BLAS threads would gain little, and could change the order of a sum.
    with threadpool_limits(1, user_api="blas"):
        for job in jobs:
            with _contained(job):
                writer = job.open()
                asked: set[str] = set()
                scenario = options.noting(job.setup.scenario, asked)
                simulator = Simulator(replace(job.setup, scenario=scenario))
                state = writer.state or {}
                if not simulator.watch.catch_up(simulator.round, writer.done, state):
                    simulator.restore(state)
                sink = writer.log.burst if writer.log else lambda burst: None
                advance(writer.done)
                while not job.enough:
                    played = simulator.round(writer.done, job.setup.log_level, sink)
                    job.note_options(asked)
                    writer.commit(played.record)
                    del played  # Its gains of all devices would add to the next round's peak.
                    advance(1)
                advance(job.setup.scenario.rounds - writer.done)
                job.finish()


class _Lane:
    """An open job, and its blocks that are out, oldest first."""

    def __init__(self, job: Job, pool: Pool) -> None:
        self.job = job
        self.writer = job.open()
        self._pool = pool
        self._parcel = pool.pack(job.setup)
        self.blocks: deque[Future[Block]] = deque()
        self._issued = self.writer.done
        self.deaths = 0
        self._size: int | None = None  # rounds a block, once one has been timed
        log_bytes = trial.amounts(job.setup)
        round_bytes = max(log_bytes[job.setup.log_level], log_bytes["rounds"])
        self._most = max(int(_BLOCK_LOG_BYTES / round_bytes), 1)
        self._target_s = max(_BLOCK_S, self._parcel.input_bytes / _SHIPPING_BYTES_PER_S)

    @property
    def ready(self) -> bool:
        waits = self.blocks and (self._size is None or self.job.setup.sequential or self.deaths)
        return not waits and self._issued < self.job.setup.scenario.rounds

    def issue(self) -> None:
        last = min(self._issued + (self._size or 1), self.job.setup.scenario.rounds)
        rounds = range(self._issued, last)
        self._issued = last
        self.blocks.append(self._pool.submit(self._parcel, rounds, self.writer.state))

    def write(self, advance: Advance) -> None:
        """Write the blocks that are back, and finish the job if it has enough."""
        while self.blocks and self.blocks[0].done() and not self.job.enough:
            try:
                block = self._pool.result(self.blocks.popleft())
            except (BrokenExecutor, CancelledError):
                self._reissue()
                return
            self.job.note_options(block.asked)
            for record, bursts in block.rounds:
                for burst in bursts if self.writer.log else ():
                    self.writer.log.burst(burst)  # type: ignore[union-attr]
                self.writer.commit(record)
                advance(1)
                if self.job.enough:
                    break
            if isinstance(block.error, watch.ChangedItself) and not self.job.enough:
                self.cancel()
                self.job.abandon()
                advance(-self.writer.done)
                run_here([self.job], advance)
                return
            if block.error and not self.job.enough:
                raise block.error
            state_bytes = sum(array.nbytes for array in (self.writer.state or {}).values())
            target_s = max(self._target_s, state_bytes / _SHIPPING_BYTES_PER_S)
            fitting = int(target_s * len(block.rounds) / max(block.seconds, 1e-6))
            self._size = min(max(fitting, 1), self._most)
            self.deaths = 0
        if self.job.enough:
            advance(self.job.setup.scenario.rounds - self.writer.done)
            self.job.finish()

    def _reissue(self) -> None:
        self.cancel()
        self._issued, self.deaths = self.writer.done, self.deaths + 1
        if self.deaths >= _DEATHS:
            raise RunError(f"a worker died {_DEATHS} times in a row. It may lack memory.")

    def cancel(self) -> None:
        while self.blocks:
            self.blocks.pop().cancel()


def run_on(pool: Pool, jobs: list[Job], advance: Advance) -> None:
    waiting = deque(jobs)
    lanes = list[_Lane]()
    try:
        while waiting or lanes:
            room = 3 * pool.width() - sum(len(lane.blocks) for lane in lanes)
            # After a block died with a worker, the next runs alone, to show if it is the cause.
            suspects = [lane for lane in lanes if lane.deaths]
            if suspects:
                room = 0
                if not any(lane.blocks for lane in suspects):
                    suspects[0].issue()
            while room > 0 and (any(lane.ready for lane in lanes) or waiting):
                lane = next((lane for lane in lanes if lane.ready), None)
                if lane:
                    lane.issue()
                    room -= 1
                elif watch.marked(waiting[0].earlier):
                    run_here([waiting.popleft()], advance)
                else:
                    with _contained(job := waiting.popleft()):
                        lanes.append(_Lane(job, pool))
                        advance(lanes[-1].writer.done)
            # The timeout brings the loop back to `width`, which notices a pool that is gone.
            wait([lane.blocks[0] for lane in lanes if lane.blocks], 1, FIRST_COMPLETED)
            for lane in list(lanes):
                with _contained(lane.job):
                    lane.write(advance)
                if lane.job.summary or lane.job.error:
                    lane.cancel()
                    lanes.remove(lane)
    finally:
        for lane in lanes:
            lane.job.abandon()
