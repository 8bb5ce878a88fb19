"""An `.npz` of `model.get_weights()`: kernels and biases in turn, with ReLU between layers."""

from pathlib import Path

import numpy as np

from dse.data.readers.npz import load_array
from dse.errors import DseError, warn
from dse.network.importing.chain import Chain
from dse.network.importing.limits import open_archive
from dse.network.importing.network import FloatNetwork
from dse.network.importing.refusals import naming
from dse.network.layers import Shape


def read_npz(path: Path, input_shape: Shape | None = None) -> FloatNetwork:
    """Convolutions have stride 1 and no padding. Without `input_shape`, their images are square."""
    with open_archive(path) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        ordered = [f"arr_{index}" for index in range(len(names))]
        if not names or set(names) != set(ordered):
            raise DseError(
                f"{path} holds the arrays [{', '.join(names[:8])}], not arr_0, arr_1 and so on. "
                "Save it with numpy.savez(file, *model.get_weights())."
            )
        arrays = [load_array(archive, f"{name}.npy", str(path)) for name in ordered]
    starts = [index for index, array in enumerate(arrays) if array.ndim != 1]
    with naming(str(path)):
        if 0 not in starts or arrays[0].ndim not in (2, 3, 4):
            raise DseError(f"arr_0 has the shape {arrays[0].shape}, and so is no kernel")
        chain = Chain(input_shape or _input_shape([arrays[index] for index in starts]))
    for start, end in zip(starts, [*starts[1:], len(arrays)], strict=True):
        kernel, *vectors = arrays[start:end]
        with naming(f"arr_{start} of {path}"):
            if len(vectors) > 1:
                raise DseError(
                    f"{len(vectors)} vectors follow it. If they are a batch normalization, import the "
                    ".keras or .onnx file, as an npz does not say where the ReLU is"
                )
            if start:
                chain.relu()
            bias = vectors[0] if vectors else None
            if kernel.ndim == 3 and chain.order.ndim == 3:  # a sequence, stated as an image of one column
                kernel = kernel[:, None]
            if kernel.ndim > 2:
                chain.conv(kernel, bias, (1,) * (kernel.ndim - 2), (0, 0) * (kernel.ndim - 2))
            else:
                chain.order = chain.order.ravel()
                chain.dense(kernel, bias)
    return chain.finish()


def _input_shape(kernels: list[np.ndarray]) -> Shape:
    if kernels[0].ndim == 2:
        return kernels[0].shape[:1]
    axes = kernels[0].ndim - 2
    count = next((index for index, kernel in enumerate(kernels) if kernel.ndim != 2 + axes), None)
    if count is not None and kernels[count].ndim == 2 and kernels[count - 1].size:
        lost = np.sum([np.subtract(kernel.shape[:axes], 1) for kernel in kernels[:count]], axis=0)
        filters = kernels[count - 1].shape[-1]
        side = round((len(kernels[count]) // filters) ** (1 / axes))
        if side**axes * filters == len(kernels[count]) and lost[0] == lost[-1]:
            sides = (side + int(lost[0]),) * axes
            warn(
                f"An npz holds no strides, padding or pooling. With none, the inputs are "
                f"{'×'.join(map(str, sides))} positions; if that is wrong, import the .keras or .onnx file."
            )
            return (*sides, kernels[0].shape[-2])
    raise DseError("the size of its images does not follow from its arrays; give --input-shape")
