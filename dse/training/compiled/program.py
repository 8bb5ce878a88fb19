"""A function of arrays as an XLA program that is compiled once for a machine, and then read from disk.

TensorFlow can keep executables, but it knows them by a hash that covers the names in their graph, and each
trace numbers those names anew. So the traced graph is kept too, and runs in a session of its own.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dse.cache import load, store, unusable
from dse.progress import waiting
from dse.training.compiled.cache import check_executables, graph_file, tidy
from dse.training.runtime import tf


class Program:
    """`function` maps tensors of these `specs` (shape, type) to a list of tensors. `key` names it."""

    def __init__(
        self, function: Callable[..., list[Any]], specs: Sequence[tuple[Any, str]], key: str
    ) -> None:
        self._function, self._specs = function, specs
        self._path = graph_file(f"{tf.__version__} {key} {specs}")
        self._call = self._loaded((self._path and load(self._path)) or self._new_graph())
        self._has_run = False

    def __call__(self, arguments: Sequence[np.ndarray]) -> Any:
        if not self._has_run:
            with waiting("Compiling the training of this kind of network"):
                results = self._first_call(arguments)
            self._has_run = True
            return results
        return self._call(*arguments)

    def _first_call(self, arguments: Sequence[np.ndarray]) -> Any:
        if self._path is None:
            return self._call(*arguments)
        check_executables()
        try:
            results = self._call(*arguments)
        except tf.errors.OpError:
            tidy(keep=0)  # the disk may be full, or an executable damaged before it got its checksum
            self._call = self._loaded(self._new_graph())
            try:
                results = self._call(*arguments)
            except tf.errors.OpError as error:
                if str(self._path.parent) not in error.message:
                    raise
                raise unusable(self._path.parent, "TensorFlow cannot keep a program there") from error
        check_executables()
        return results

    @waiting("Tracing the training of this kind of network")
    def _new_graph(self) -> bytes:
        graph = _traced(self._function, self._specs)
        if self._path is not None:
            store(self._path, graph)
            tidy()
        return graph

    def _loaded(self, traced: bytes) -> Any:
        with tf.Graph().as_default() as graph:
            tf.graph_util.import_graph_def(tf.compat.v1.GraphDef.FromString(traced), name="")
        config = tf.compat.v1.ConfigProto(
            intra_op_parallelism_threads=1, inter_op_parallelism_threads=-1, device_count={"GPU": 0}
        )
        config.graph_options.rewrite_options.disable_meta_optimizer = True
        return tf.compat.v1.Session(graph=graph, config=config).make_callable(
            list(graph.get_operation_by_name("results").outputs),
            [f"argument{at}:0" for at in range(len(self._specs))],
        )


def _traced(function: Callable[..., list[Any]], specs: Sequence[tuple[Any, str]]) -> bytes:
    """In such a graph, == compares two tensors as objects: the function must use tf.equal."""
    with tf.Graph().as_default() as graph, tf.device("/CPU:0"):
        arguments = [
            tf.compat.v1.placeholder(kind, shape, f"argument{at}") for at, (shape, kind) in enumerate(specs)
        ]
        tf.identity_n(tf.function(function, jit_compile=True, autograph=False)(*arguments), name="results")
    return bytes(graph.as_graph_def().SerializeToString())
