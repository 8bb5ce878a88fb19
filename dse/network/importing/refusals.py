"""How an import says what it cannot take, and where in the file that is."""

from collections.abc import Iterator
from contextlib import contextmanager

from dse.errors import DseError


def unsupported(kind: str, where: str = "") -> DseError:
    """The refusal of a layer or an operation, with what to use in its place if there is something."""
    if "MaxPool" in kind or kind in ("ReduceMax", "MAX_POOL_2D", "REDUCE_MAX"):
        return DseError(
            f"{kind} is not supported, as the chip's cells only weigh and sum currents. Train the network "
            "with average pooling (AveragePooling2D in Keras, AvgPool2d in PyTorch) or a strided convolution"
        )
    return DseError(f"{kind} is not supported{where}; docs/import.md lists what is")


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Say which part of which file an error is about."""
    try:
        yield
    except KeyError as error:
        raise DseError(f"Cannot import {subject}: the entry {error} is missing or unknown.") from error
    except (DseError, ValueError, TypeError, IndexError, AttributeError, ArithmeticError) as error:
        raise DseError(f"Cannot import {subject}: {str(error).rstrip('.')}.") from error
