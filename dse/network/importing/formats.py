"""Tell a network's format by its content, whatever its name; and name those that are not read."""

import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from dse.data.readers.content import ARCHIVE_ERRORS
from dse.errors import DseError
from dse.network.importing.limits import check_bytes

Format = Literal["h5", "keras", "npz", "onnx", "tflite"]
SUFFIXES: dict[str, Format] = {
    ".h5": "h5", ".hdf5": "h5", ".keras": "keras", ".npz": "npz", ".onnx": "onnx", ".tflite": "tflite",
}  # fmt: skip
_TORCH = (
    "a PyTorch file, which cannot be read without running code. Export the network with torch.onnx.export"
)
_PICKLE = (
    "a pickle, which cannot be read without running code. Export the model with skl2onnx.to_onnx or "
    "torch.onnx.export"
)
_TENSORFLOW = "a TensorFlow SavedModel or graph. Save the model as .keras, or convert it to .tflite"
_WEIGHTS = "which holds weights but not the layers. Save the whole network as .keras or .onnx"
_BY_SUFFIX = {
    **dict.fromkeys((".pt", ".pth", ".pt2", ".pte", ".ptl"), _TORCH),
    **dict.fromkeys((".joblib", ".pickle", ".pkl", ".sav"), _PICKLE),
    **dict.fromkeys((".ckpt", ".index"), f"a checkpoint, {_WEIGHTS}"),
    **dict.fromkeys((".mlmodel", ".mlpackage"), "a Core ML model. Export the network as .onnx"),
    ".pb": _TENSORFLOW,
    ".safetensors": f"a safetensors file, {_WEIGHTS}",
    ".skops": "a skops file. Export the model with skl2onnx.to_onnx",
    ".ort": "in ONNX Runtime's own format. Import the .onnx file that it was made of",
}
_BY_START = {
    **{bytes([0x80, protocol]): _PICKLE for protocol in (2, 3, 4, 5)},
    b"\x93NUMPY": "a single NumPy array. Save the weights with numpy.savez(file, *model.get_weights())",
    b"GGUF": f"a GGUF file, {_WEIGHTS}",
    b"version https://git-lfs": "a Git LFS pointer, not the network. Run git lfs pull",
}


def format_of(path: Path) -> Format:
    suffix = path.suffix.lower()
    if not path.is_file():
        if (
            found := _TENSORFLOW
            if (path / "saved_model.pb").exists()
            else path.exists() and _BY_SUFFIX.get(suffix)
        ):
            raise DseError(f"{path} is {found}.")
        raise DseError(f"{path} is not a file." if path.exists() else f"The network {path} does not exist.")
    check_bytes(path.stat().st_size, f"{path} is")
    with path.open("rb") as stream:
        start = stream.read(32)
    members: list[str] = []
    with suppress(*ARCHIVE_ERRORS), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if start.startswith(b"\x89HDF"):  # as Keras 2 also wrote under the name .keras
        return "h5"
    if start[4:8] == b"TFL3":  # its metadata may be an archive at its end
        return "tflite"
    if "config.json" in members:
        return "keras"
    by_content = next((text for magic, text in _BY_START.items() if start.startswith(magic)), None)
    if any(member.endswith("data.pkl") for member in members):
        by_content = _TORCH
    if found := _BY_SUFFIX.get(suffix) or by_content:
        raise DseError(f"{path} is {found}.")
    if suffix not in SUFFIXES:
        raise DseError(
            f"{path} is not a .keras, .h5, .onnx, .tflite or .npz file. Save or export the network as one."
        )
    return SUFFIXES[suffix]
