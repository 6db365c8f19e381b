"""Converts many files, on this machine's threads or on a Dask cluster. One that fails does not stop the others."""

import os
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace

from pixmill.errors import PixmillError, error_text
from pixmill.extras import require
from pixmill.io.kinds import kind_named
from pixmill.io.storage.names import Numbered, PlainName, extension, is_url
from pixmill.io.storage.parts import remove_parts
from pixmill.io.storage.remote import without_query
from pixmill.io.storage.staging import AlreadyExists
from pixmill.pipeline.transcoding import Transcoder
from pixmill.record import record
from pixmill.runtime.cpus import usable_cpus

_CONNECT_SECONDS = 10


@record
class Task:
    input: str
    output: str


@record
class Outcome:
    """How a task ended."""

    task: Task
    error: str | None = None
    was_done_before: bool = False
    warnings: Sequence[str] = ()


def plan_tasks(inputs: Sequence[str], folder: str, suffix: str | None) -> tuple[list[Task], list[Outcome]]:
    """List the tasks. Those whose output would overwrite another input or output come back as failures."""
    tasks, clashes, makers = [], [], dict[str, str]()
    found = dict(pair for input in inputs for pair in _files_in(input, folder))
    sources = {os.path.realpath(input) for input in found}
    for input, name in found.items():
        task = Task(input, os.path.join(folder, f"{os.path.splitext(name)[0]}.{suffix}" if suffix else name))
        output = os.path.realpath(task.output)
        if (maker := makers.setdefault(output, input)) != input:
            clashes.append(Outcome(task, f"{input} and {maker} would both become {task.output}"))
        elif output in sources and output != os.path.realpath(input):
            clashes.append(Outcome(task, f"{input} would become {task.output}, which is another input"))
        else:
            tasks.append(task)
    return tasks, clashes


def _files_in(input: str, outputs: str) -> Iterator[tuple[str, str]]:
    """Yield each file with its name below the output folder. A folder gives only files with known extensions."""
    if not os.path.isdir(input):
        yield input, os.path.basename(without_query(input.partition("::")[0]) if is_url(input) else input)
    for folder, below, names in os.walk(input):
        is_outputs = {name: os.path.realpath(os.path.join(folder, name)) == os.path.realpath(outputs) for name in below}
        below[:] = sorted(name for name in below if not (name.startswith(".") or is_outputs[name]))
        for name in sorted(names):
            if kind_named(extension(name)) and not name.startswith("."):
                yield (path := os.path.join(folder, name)), os.path.relpath(path, input)


def run_task(task: Task, transcoder: Transcoder, stop: threading.Event | None = None) -> Outcome:
    def give_up_if_stopped(*_: object) -> None:
        if stop and stop.is_set():
            raise PixmillError("stopped")

    warnings: list[str] = []
    try:
        os.makedirs(os.path.dirname(task.output) or ".", exist_ok=True)
        output = task.output if Numbered.parse(task.input) and not is_url(task.input) else PlainName(task.output)
        transcoder.run(task.input, output, warnings.append, give_up_if_stopped)
    except AlreadyExists:
        return Outcome(task, was_done_before=True)
    except Exception as error:
        return Outcome(task, error_text(error))
    return Outcome(task, warnings=warnings)


def run_here(tasks: Sequence[Task], transcoder: Transcoder, jobs: int | None) -> Generator[Outcome]:
    """Run tasks on this machine, `jobs` at a time."""
    jobs, stop = min(jobs or usable_cpus(), len(tasks) or 1), threading.Event()
    if jobs >= usable_cpus():
        transcoder = _on_one_thread(transcoder)
    pool = ThreadPoolExecutor(jobs, "pixmill batch")
    try:
        for future in as_completed([pool.submit(run_task, task, transcoder, stop) for task in tasks]):
            yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def run_on_cluster(tasks: Sequence[Task], transcoder: Transcoder, address: str) -> Generator[Outcome]:
    """Run tasks on a Dask cluster whose workers see the files under the same paths. Lost tasks are run again."""
    distributed = require("distributed", "a batch on a cluster")
    transcoder = _on_one_thread(transcoder)
    if lut := transcoder.options.get("lut"):
        transcoder = replace(transcoder, options={**transcoder.options, "lut": os.path.abspath(lut)})
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PixmillError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        futures = {client.submit(run_task, _absolute(task), transcoder, pure=False): task for task in tasks}
        for future in distributed.as_completed(futures, loop=client.loop):
            task = futures.pop(future)
            try:
                outcome = replace(future.result(), task=task)
            except Exception as error:  # it killed several workers, or the cluster is gone
                outcome = Outcome(task, error_text(error))
            future.release()  # or losing its worker would have it done again
            yield outcome
    remove_parts(task.output for task in tasks)


def _absolute(task: Task) -> Task:
    return Task(task.input if is_url(task.input) else os.path.abspath(task.input), os.path.abspath(task.output))


def _on_one_thread(transcoder: Transcoder) -> Transcoder:
    """Keep each conversion to one thread, for when files already run side by side on every processor."""
    return replace(transcoder, options={"threads": 1, **transcoder.options})
