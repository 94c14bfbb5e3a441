"""Run a pipeline's steps as Prefect tasks."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State

from emsgeo.errors import ServerError
from flows import retries
from flows.steps import Steps

T = TypeVar("T")


def as_task(name: str, work: Callable[[], T], **options: Any) -> Task[[], T]:
    """The task is a closure, so that Prefect neither hashes nor walks through large inputs."""

    def step() -> T:
        return work()

    return Task(step, name=name, cache_policy=NO_CACHE, persist_result=False, **options)


class TaskSteps(Steps):
    """Makes each step a task, and leaves its retries to Prefect."""

    def _run(self, label: str, work: Callable[[], T], **options: Any) -> T:
        return as_task(label, work, **options)()

    def _run_online(self, label: str, work: Callable[[], T]) -> T:
        attempts, delays = retries.Attempts(), retries.DELAYS_SECONDS

        def attempt() -> T:
            try:
                return work()
            except ServerError as error:
                # Prefect waits for the usual delay; this is what Retry-After asks beyond it.
                time.sleep(self._announce_retry(attempts, error) - delays[attempts.failures - 1])
                raise

        return self._run(
            label,
            attempt,
            retries=len(delays),
            retry_delay_seconds=delays,
            retry_condition_fn=_server_failed,
        )


def _server_failed(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, ServerError)
