"""One tensor of NumPy or PyTorch, as flat values and the form to give them back in."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native

Flat = NDArray[Any]
"""A tensor's values in row-major order: float32, or little-endian integers or booleans."""

_FLOAT32 = np.finfo(np.float32)
_BFLOAT16_MAX = float.fromhex("0x1.fep127")


@dataclass(frozen=True)
class Form:
    """All of a tensor but its values."""

    name: str
    shape: tuple[int, ...]
    kind: str
    """The type as the native module names it: `f32`, `i64`, `bool`."""
    dtype: Any
    device: Any = None
    """Set for a tensor of PyTorch."""
    is_plain_number: bool = False

    @property
    def is_float(self) -> bool:
        return self.kind in ("f16", "bf16", "f32", "f64")

    @property
    def is_variance(self) -> bool:
        return self.is_float and _native.is_running_variance(self.name)

    def label(self, owner: str) -> str:
        return f"{owner}, tensor {self.name!r}" if self.name else owner

    def fill(self, values: Flat) -> Any:
        """The tensor with these values. Those beyond a 16-bit type become its largest."""
        if self.kind in ("f16", "bf16"):
            largest = 65504.0 if self.kind == "f16" else _BFLOAT16_MAX
            values = values.clip(-largest, largest)
        array = values.reshape(self.shape)
        if self.device is not None:
            return sys.modules["torch"].from_numpy(array).to(self.device, self.dtype)
        array = array.astype(self.dtype, copy=False)
        return array.item() if self.is_plain_number else array


def read(tensor: Any, name: str, owner: str) -> tuple[Form, Flat]:
    """Takes a tensor apart. The values may share its memory, and must not be changed."""
    label = f"{owner}, tensor {name!r}" if name else owner
    # Whoever holds a tensor of PyTorch has imported it.
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(tensor, torch.Tensor):
        array, dtype, device = _from_torch(torch, tensor, label), tensor.dtype, tensor.device
    else:
        array = _from_numpy(tensor, label)
        dtype, device = array.dtype, None
    kind = _kind(array, dtype, label)
    form = Form(name, array.shape, kind, dtype, device, type(tensor) in (int, float, bool))
    with np.errstate(over="ignore"):
        flat_type = np.float32 if form.is_float else array.dtype.newbyteorder("<")
        values = np.require(array, flat_type, ["C", "A"]).reshape(-1)
    if kind == "f64" and array.size:
        peak = max(array.max(), -array.min())
        if np.isfinite(peak) and peak != 0 and not _FLOAT32.tiny <= peak <= _FLOAT32.max:
            raise ValueError(f"{label} peaks at {peak}, which float32 cannot hold; scale it")
    return form, values


def _from_torch(torch: Any, tensor: Any, label: str) -> Flat:
    dense = tensor.layout == torch.strided and not (tensor.is_quantized or tensor.is_meta)
    if not dense or (tensor.is_floating_point() and tensor.element_size() < 2):
        raise TypeError(f"{label} is sparse, quantised or without data; make it dense float32")
    tensor = tensor.detach()
    return np.asarray(
        (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)
    )


def _from_numpy(tensor: Any, label: str) -> Flat:
    if isinstance(tensor, list | tuple):
        # Typed as [1, 2, 3], a vector is meant as numbers to average and not as counters.
        array = np.asarray(tensor)
        return array if array.dtype.kind in "fc" else array.astype(np.float64)
    if isinstance(tensor, np.ma.MaskedArray):
        raise TypeError(f"{label} is a masked array; fill it first")
    if not (hasattr(tensor, "__array__") or isinstance(tensor, int | float | complex)):
        advice = "give an array, a list of arrays or a dict of arrays"
        if hasattr(tensor, "state_dict"):
            advice = "give its state_dict()"
        raise TypeError(f"{label} is of type {type(tensor).__name__}; {advice}")
    return np.asarray(tensor)


def _kind(array: Flat, dtype: Any, label: str) -> str:
    if "bfloat16" in str(dtype):
        return "bf16"
    if array.dtype.kind in "fiu":
        return f"{array.dtype.kind}{8 * min(array.dtype.itemsize, 8)}"
    if array.dtype.kind == "b":
        return "bool"
    advice = "stack its real and imaginary parts" if array.dtype.kind == "c" else "use floats"
    raise TypeError(f"{label} has the type {dtype}, which cannot be sent; {advice}")


def keep_positive(form: Form, values: Flat, noise_variance: float) -> None:
    """Raises a running variance to its noise's deviation, as the uplink does."""
    np.maximum(values, np.float32(_native.variance_floor(noise_variance, form.kind)), out=values)
