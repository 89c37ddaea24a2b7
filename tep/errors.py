"""What the package raises and warns about."""


class InputError(ValueError):
    """A file, plan or parameter cannot be used. The message is one sentence that names the place and cause."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows in place of a traceback."""
        return [f"InputError: {self}"]


class SolverError(RuntimeError):
    """No solver reached an answer. This says nothing about whether an answer exists."""


class InputWarning(UserWarning):
    """An input was read under an assumption that may change the answer."""
