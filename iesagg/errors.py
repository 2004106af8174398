"""The failures that a user can mend. The command line turns them into exit code 2."""

import errno

#: What libraries say, in errors of other kinds, when a limit on memory stops them.
_NO_MEMORY = ("bad_alloc", "out of memory", "can't start new thread", "failed to map segment")


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where and why."""


class Infeasible(RuntimeError):
    """The input is well formed, but no day or plan meets it. The message names the cause."""


def cause(error: Exception) -> str | None:
    """What to tell the user, or ``None`` if the error is a fault of the program's."""
    if isinstance(error, InputError | Infeasible):
        return str(error)
    out_of_memory = (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) == errno.ENOMEM
        or any(words in str(error) for words in _NO_MEMORY)
    )
    if not out_of_memory:
        return None
    detail = f": {str(error).rstrip('.')}" if str(error) else ""
    return (
        f"Out of memory{detail}. Try fewer --jobs or --days, a smaller search.population, "
        "or series files that hold only the period."
    )
