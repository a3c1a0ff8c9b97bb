"""The training loop, the same for every learner."""

import logging
import math
import signal
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from torch import Tensor
from tqdm import tqdm

from torchflock.config.recipe import Recipe
from torchflock.config.recipe_file import recipe_text
from torchflock.core.errors import TorchflockError, TrainingDiverged
from torchflock.core.files import write_text
from torchflock.core.ranks import Ranks
from torchflock.learners.base import Report, Task
from torchflock.rollouts.checkpoint import (
    Checkpoint,
    Scored,
    TrainingState,
    serialise,
    write_checkpoint,
)
from torchflock.rollouts.evaluation import roll_out
from torchflock.rollouts.folder import RunFolder
from torchflock.rollouts.model import Model, load_weights, new_policy
from torchflock.rollouts.recording import Sitting
from torchflock.training.board import Board
from torchflock.training.interrupts import Interrupted, StopRequest, deferred_signals

_log = logging.getLogger(__name__)


class Trainer:
    """One run's policy and learner, and the records that it keeps."""

    def __init__(self, name: str, recipe: Recipe, ranks: Ranks) -> None:
        assert recipe.learner is not None
        self.name = name
        self.recipe = recipe
        self.ranks = ranks
        self.device = ranks.device
        self.unit = recipe.learner.iteration_name
        self.policy = new_policy(recipe, self.device)
        self.learner = recipe.learner.build(self.policy, recipe.seed, ranks)
        self.init: str | None = None
        self.iteration = 0
        self.best: Scored | None = None

    def restore(self, checkpoint: Checkpoint, origin: str) -> None:
        if checkpoint.training is None:
            raise TorchflockError(f"{origin}: holds a policy but no training state; use --init")
        load_weights(self.policy, checkpoint.policy, origin)
        try:
            self.learner.load_state_dict(checkpoint.training.learner)
        except (KeyError, RuntimeError, TypeError):
            raise TorchflockError(f"{origin}: the learner's state is damaged") from None
        self.init, self.iteration = checkpoint.init, checkpoint.iteration
        self.best = checkpoint.training.best

    def run(self, folder: RunFolder, progress: bool) -> None:
        """Train to the recipe's last iteration. The caller holds the folder's lock."""
        total, resumed_at = self.recipe.train.iterations, self.iteration
        with self._stoppable(folder.path) as stop:
            self._save_last(folder)
            self._write_recipe(folder)
            self._save_best(folder, self.best)
            if self.ranks.size > 1:
                self.ranks.announce(serialise(self._last()))
            with closing(Board(folder.path, resumed_at + 1 if resumed_at else 0)) as board:
                if not resumed_at:
                    board.recipe(recipe_text(self.recipe))
                self._train(folder, board, stop, progress)
                if total % self.recipe.eval.every and stop.signal_number is None:
                    # A closing evaluation off the schedule may win best.pt, but stays out of the
                    # training state, so that an extended run equals one that never stopped here.
                    self._save_best(folder, self._challenge(board if total > resumed_at else None))
            if stop.signal_number is not None:
                raise Interrupted(folder.path, stop.signal_number)

    def follow(self) -> None:
        """Take part in the leader's `run`, and write nothing."""
        with self._stoppable(Path()) as stop:
            is_over = self.iteration >= self.recipe.train.iterations
            while not is_over:
                self._learn()
                is_over = self._is_over(stop)

    @contextmanager
    def _stoppable(self, folder: Path) -> Iterator[StopRequest]:
        with deferred_signals(folder) as stop:
            self.ranks.vote.own_wish = lambda: stop.signal_number is not None
            yield stop

    def _is_over(self, stop: StopRequest) -> bool:
        # Ranks get a signal at different moments, or only some get it; all stop together.
        if self.ranks.agree_to_stop():
            stop.signal_number = stop.signal_number or signal.SIGTERM
            return True
        return self.iteration >= self.recipe.train.iterations

    def _learn(self) -> Report:
        phase = self.recipe.phase_at(self.iteration)
        self.learner.settings = phase.learner
        report = self.learner.iterate(Task(phase.env, phase.steps, self.iteration - phase.start))
        self.iteration += 1
        return report

    def _train(self, folder: RunFolder, board: Board, stop: StopRequest, progress: bool) -> None:
        settings = self.recipe.train
        saved_at = time.monotonic()
        with tqdm(
            total=settings.iterations,
            initial=self.iteration,
            unit=self.unit,
            disable=None if progress else True,
            dynamic_ncols=True,
        ) as bar:
            is_over = self.iteration >= settings.iterations
            while not is_over:
                self._iterate(folder, board, bar)
                is_over = self._is_over(stop)
                if is_over or time.monotonic() - saved_at >= settings.checkpoint_seconds:
                    # The log first, so that it never lacks a step that the checkpoint has.
                    board.flush()
                    self._save_last(folder)
                    saved_at = time.monotonic()

    def _iterate(self, folder: RunFolder, board: Board, bar: "tqdm[Any]") -> None:
        bar.set_description_str(self.recipe.phase_at(self.iteration).name, refresh=False)
        started = time.perf_counter()
        try:
            report = self._learn()
        except TrainingDiverged as cause:
            raise TrainingDiverged(
                f"training stopped in {self.unit} {self.iteration + 1}: {cause}. "
                f"{folder.last} keeps the last good checkpoint"
            ) from None
        rate = report.agent_steps / (time.perf_counter() - started)
        board.scalars(report.scalars | {"speed/agent_steps_per_second": rate}, self.iteration)
        bar.set_postfix_str(f"reward {report.scalars['train/reward']:.3g}", refresh=False)
        bar.update()
        if self.iteration % self.recipe.eval.every == 0:
            self.best = self._challenge(board)
            self._save_best(folder, self.best)
            if bar.disable:
                _log.info("%s %d: best score %.3g", self.unit, self.iteration, self.best.score)

    def _challenge(self, board: Board | None) -> Scored:
        """Evaluate on the run's fixed episodes; return the better of this policy and the best."""
        model = Model(self.name, self.recipe, self.policy, self.iteration, self.device)
        sitting = Sitting(model)
        metrics = roll_out(model, "selection", [sitting])
        means = {name: float(values.mean()) for name, values in metrics.items()}
        if board is not None:
            board.scalars({f"eval/{name}": mean for name, mean in means.items()}, self.iteration)
            board.pictures(sitting.portrait(), self.iteration)
        score = self.recipe.env.score(means)
        score = score if math.isfinite(score) else -math.inf
        if self.best is not None and self.best.score > score:
            return self.best
        return Scored(iteration=self.iteration, score=score, policy=self._weights())

    def _weights(self) -> dict[str, Tensor]:
        return {name: value.cpu().clone() for name, value in self.policy.state_dict().items()}

    def _write_recipe(self, folder: RunFolder) -> None:
        origin = f"# Trained from the weights of {self.init!r} (--init).\n" if self.init else ""
        write_text(folder.recipe, origin + recipe_text(self.recipe))

    def _save_last(self, folder: RunFolder) -> None:
        write_checkpoint(folder.last, self._last())

    def _last(self) -> Checkpoint:
        training = TrainingState(learner=self.learner.state_dict(), best=self.best)
        return self._checkpoint(self.iteration, self._weights(), training)

    def _save_best(self, folder: RunFolder, best: Scored | None) -> None:
        if best is not None:
            write_checkpoint(folder.best, self._checkpoint(best.iteration, best.policy, None))

    def _checkpoint(
        self, iteration: int, weights: dict[str, Tensor], training: TrainingState | None
    ) -> Checkpoint:
        return Checkpoint(
            name=self.name,
            recipe=self.recipe.to_dict(),
            init=self.init,
            iteration=iteration,
            policy=weights,
            training=training,
        )
