"""The process in which a user's generator runs. It imports little more than NumPy."""

import importlib
import inspect
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from momdist.errors import DataError, MomdistError, UsageError
from momdist.sources.generators.batches import Assembler, is_batch


@dataclass(frozen=True)
class Job:
    target: str
    seed: int
    folder: str
    trials: int | None
    options: Mapping[str, Any]
    group: str


def main() -> None:
    # Whatever the generator prints, from Python or from compiled code, goes to standard error.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    job: Job = pickle.load(sys.stdin.buffer)

    def send(message: object) -> None:
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        channel.write(len(data).to_bytes(8, "little"))
        channel.write(data)
        channel.flush()

    try:
        function = _load(job)
        arguments = _arguments(function, job)
        assembler = Assembler(send, job.group)
        for item in _items(function, arguments, job.target):
            assembler.add(item)
        asked = arguments.get("trials", job.trials)
        assembler.finish(job.seed, asked if isinstance(asked, int) else None)
    except MomdistError as error:
        send(error)


def _load(job: Job) -> Callable[..., Any]:
    module_name, _, function_name = job.target.partition(":")
    sys.path.insert(0, job.folder)
    sys.dont_write_bytecode = True  # Stale bytecode would hide an edit made within a second.
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing and f"{module_name}.".startswith(f"{missing}."):
            raise UsageError(
                f"generator = {job.target!r}: there is no module {module_name!r} in {job.folder} "
                "or on the import path"
            ) from None
        _fail(job.target, error)
    function: Callable[..., Any] | None = getattr(module, function_name, None)
    if not callable(function):
        raise UsageError(
            f"generator = {job.target!r}: {module.__file__} has no function {function_name!r}"
        )
    return function


def _arguments(function: Callable[..., Any], job: Job) -> dict[str, Any]:
    if clash := sorted({"seed", "trials"} & set(job.options)):
        raise UsageError(f"options must not hold {clash[0]!r}: use the part's `seeds` and `trials`")
    signature = inspect.signature(function)
    parameters = signature.parameters
    arguments = {"seed": job.seed, **job.options}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if job.trials is not None and ("trials" in parameters or takes_any):
        arguments["trials"] = job.trials
    elif "trials" in parameters and parameters["trials"].default is not inspect.Parameter.empty:
        arguments["trials"] = parameters["trials"].default
    try:
        signature.bind(**arguments)
    except TypeError as error:
        raise UsageError(
            f"the generator {job.target}{signature} cannot be called with the keywords "
            f"{', '.join(arguments)}: {error}. It gets `seed`, `trials` and the `options`"
        ) from None
    return arguments


def _items(function: Callable[..., Any], arguments: dict[str, Any], target: str) -> Iterator[Any]:
    """What the function returns or yields, and lastly what a yielding function returns."""
    try:
        result = function(**arguments)
        if is_batch(result) or not isinstance(result, Iterable):
            yield result
            return
        items: Any = result
        if (returned := (yield from items)) is not None:
            yield returned
    except (Exception, SystemExit) as error:
        _fail(target, error)


def _fail(target: str, error: BaseException) -> NoReturn:
    ours = error.__traceback__
    traceback.print_exception(type(error), error, ours and ours.tb_next)
    summary = f"{type(error).__name__}: {error}".splitlines()[0][:300]
    raise DataError(f"the generator {target} raised {summary}") from None
