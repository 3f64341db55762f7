"""Running a network without PyTorch: its graph is built in memory from the stored weights, for ONNX Runtime."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from roofwright.nets import onnx_format
from roofwright.nets.weight_files import misfit

# ONNX Runtime reports home from its import on, unless this is set by then. So no other module may import it.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime

onnxruntime.disable_telemetry_events()  # for builds that do not read the variable

NORM_EPSILON = 1e-5  # PyTorch's
FATAL_ONLY = 4  # errors are raised as well as logged

Value = str  # the name of a tensor in a graph


class Graph:
    """Each method adds the operators of a PyTorch layer, whose weights it finds under that layer's name."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights = weights
        self.used: set[str] = set()
        self._inputs: list[bytes] = []
        self._constants: list[bytes] = []
        self._nodes: list[bytes] = []

    def input(self, *shape: int | None) -> Value:
        """A size that is None may differ from call to call."""
        name = f"input_{len(self._inputs)}"
        self._inputs.append(onnx_format.float_input(name, shape))
        return name

    def op(self, kind: str, *inputs: Any, **attributes: Any) -> Value:
        """Any operator of ONNX's set 17. An input is a value, or else numbers."""
        return self.op_with_outputs(kind, 1, *inputs, **attributes)[0]

    def op_with_outputs(self, kind: str, count: int, *inputs: Any, **attributes: Any) -> list[Value]:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        outputs = [f"{kind}_{len(self._nodes)}_{number}" for number in range(count)]
        self._nodes.append(onnx_format.node(kind, names, outputs, attributes))
        return outputs

    def weight(self, name: str) -> np.ndarray:
        self.used.add(name)
        return self.weights[name]

    def reshaped(self, value: Value, *shape: int, order: Sequence[int] | None = None) -> Value:
        """With its axes then put in that `order`."""
        value = self.op("Reshape", value, shape)
        return self.op("Transpose", value, perm=order) if order else value

    def linear(self, rows: Value, name: str) -> Value:
        return self.op("Add", self.op("MatMul", rows, self.weight(f"{name}.weight").T), self.weight(f"{name}.bias"))

    def mlp(self, rows: Value, name: str) -> Value:
        return self.linear(self.op("Relu", self.linear(rows, f"{name}.0")), f"{name}.2")

    def layer_norm(self, rows: Value, name: str) -> Value:
        scale, bias = self.weight(f"{name}.weight"), self.weight(f"{name}.bias")
        return self.op("LayerNormalization", rows, scale, bias, epsilon=NORM_EPSILON)

    def convolution(self, maps: Value, name: str, norm: str | None = None, stride: int = 1, dilation: int = 1) -> Value:
        """Padded so that only the stride changes the size. `norm` names the batch norm that follows."""
        kernel = self.weight(f"{name}.weight")
        bias = [self.weight(f"{name}.bias")] if f"{name}.bias" in self.weights else []
        pads = [dilation * (kernel.shape[-1] - 1) // 2] * 4
        maps = self.op("Conv", maps, kernel, *bias, strides=[stride] * 2, dilations=[dilation] * 2, pads=pads)
        if not norm:
            return maps
        parts = (self.weight(f"{norm}.{part}") for part in ("weight", "bias", "running_mean", "running_var"))
        return self.op("BatchNormalization", maps, *parts, epsilon=NORM_EPSILON)

    def doubled(self, maps: Value) -> Value:
        """Each cell becomes four."""
        nearest = {"mode": "nearest", "coordinate_transformation_mode": "asymmetric", "nearest_mode": "floor"}
        return self.op("Resize", maps, "", [1.0, 1.0, 2.0, 2.0], **nearest)

    def compiled(self, *outputs: Value) -> Callable[..., Any]:
        """A function from an array for each input to that of the output, or to a list of them if there are several.

        It uses one thread, since a run has a worker on each core, and so its sums are always made in one order.
        The graph is then empty again, for another part of the network.
        """
        model = onnx_format.model(self._nodes, self._constants, self._inputs, outputs)
        names = [f"input_{number}" for number in range(len(self._inputs))]
        self._inputs, self._constants, self._nodes = [], [], []
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = FATAL_ONLY
        session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])

        def run(*arrays: np.ndarray) -> Any:
            given = {name: np.ascontiguousarray(each, np.float32) for name, each in zip(names, arrays, strict=True)}
            found = session.run(None, given)
            return found if len(found) > 1 else found[0]

        return run

    def _constant(self, numbers: Any) -> Value:
        name = f"constant_{len(self._constants)}"
        self._constants.append(onnx_format.tensor(name, np.asarray(numbers)))
        return name


@contextmanager
def building(weights: Mapping[str, np.ndarray], source: object) -> Iterator[Graph]:
    """Build a network in this block, and run it once. Weights that lack, are left over or do not fit are refused."""
    graph = Graph(weights)
    try:
        yield graph
    except Exception as error:
        # ONNX Runtime's errors have no class in common.
        is_runtimes = type(error).__module__.startswith(onnxruntime.__name__)
        if is_runtimes or isinstance(error, LookupError | TypeError | ValueError | ZeroDivisionError):
            raise misfit(source, f"it lacks {error}" if isinstance(error, KeyError) else error) from None
        raise
    if spare := sorted(set(weights) - graph.used):
        raise misfit(source, f"it has no use for {spare[0]}")
