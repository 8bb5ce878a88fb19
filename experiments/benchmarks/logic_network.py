"""For logic.py: a network of integers, made from a design or trained for logic, and its Verilog."""

import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dse.cell.model import BIAS_BITS, CODES_PER_UNIT, to_code
from dse.data import Dataset, Preprocessing, fit_preprocessing
from dse.network import Design, wire
from dse.network.design import input_words

BATCH, LEARNING_RATE, LARGEST_WEIGHT = 128, 0.05, 4


@dataclass(frozen=True)
class Layer:
    weights: np.ndarray  # (input, node)
    biases: np.ndarray  # (node,)
    shift: int = 0  # a hidden value is its sum without so many low bits, clipped


@dataclass(frozen=True)
class Network:
    """Its class is the first of the largest sums of the last layer."""

    preprocessing: Preprocessing  # onto 0 to 1
    input_bits: int
    hidden_bits: int
    layers: tuple[Layer, ...]

    def words(self, data: Dataset) -> np.ndarray:
        return input_words(self.preprocessing.apply(data.features), self.input_bits).astype(np.int64)

    def classes(self, data: Dataset) -> np.ndarray:
        values = self.words(data).astype(float)
        for layer in self.layers:
            sums = values @ layer.weights + layer.biases
            values = np.clip(sums // 2**layer.shift, 0, 2**self.hidden_bits - 1)
        return sums.argmax(axis=1)

    def accuracy(self, data: Dataset) -> float:
        return float(np.mean(self.classes(data) == data.labels))

    @property
    def label(self) -> str:
        widths = [len(self.layers[0].weights), *(len(layer.biases) for layer in self.layers)]
        hidden = f", {self.hidden_bits}-bit hidden values" * (len(self.layers) > 1)
        return f"{'-'.join(map(str, widths))}, {self.input_bits}-bit inputs{hidden}"

    @property
    def added_bits(self) -> int:
        """Each takes about one full adder."""
        digits = [sum(len(_digits(int(weight))) for weight in layer.weights.flat) for layer in self.layers]
        return self.input_bits * digits[0] + self.hidden_bits * sum(digits[1:])


def of_design(design: Design, train: Dataset, input_bits: int, hidden_bits: int) -> Network:
    """With the design's own weights. Each hidden layer's words span what the training patterns give it."""
    own, units = design.preprocessing, design.preprocessing.apply(train.features)
    low, high = (0.0, 1.0) if design.input_bits else own.clip or (units.min(), units.max())
    offset = own.offset + np.divide(low, own.scale, out=0 * own.scale, where=own.scale != 0)
    network = Network(Preprocessing(offset, own.scale / (high - low)), input_bits, hidden_bits, ())
    values, step, layers = network.words(train).astype(float), (high - low) / (2**input_bits - 1), []
    for wiring in wire(replace(design, input_bits=None, final_relu=False)):
        codes, biases = np.zeros((wiring.inputs, wiring.outputs), np.int64), np.zeros(wiring.outputs)
        codes[wiring.source, wiring.target] = to_code(wiring.register)
        if wiring.bias_register is not None:
            reference = wiring.bias_reference_na / design.unit_current_na
            biases = to_code(wiring.bias_register, BIAS_BITS) * reference
        biases = (biases + (0.0 if layers else low) * codes.sum(axis=0)) / step
        common = max(int(np.gcd.reduce(codes.ravel())), 1)
        weights, biases, step = codes // common, biases / common, step * common / CODES_PER_UNIT
        if len(layers) == len(design.layers) - 1:
            if design.outputs == 1:
                weights, biases = np.c_[0 * weights, weights], np.r_[0, biases - design.threshold / step]
            layers.append(Layer(weights, np.rint(biases).astype(np.int64)))
            break
        sums = values @ weights + biases
        shift = max(0, round(math.log2(max(np.quantile(sums, 0.999), 1) / 2**hidden_bits)))
        layers.append(Layer(weights, np.floor(biases + 2**shift / 2).astype(np.int64), shift))
        values = np.clip(np.rint(sums / 2**shift), 0, 2**hidden_bits - 1)
        step *= 2**shift
    return replace(network, layers=tuple(layers))


def trained(
    data: Dataset, width: int, input_bits: int, hidden_bits: int, input_clip: float, price: float, steps: int
) -> Network:
    """One hidden layer, or none for a `width` of 0. A weight is 0 or a power of two: one addition.

    Gradients pass straight through all rounding, and `price` · ln(added bits) joins the loss.
    """
    network = Network(fit_preprocessing(data, "minmax", input_clip), input_bits, hidden_bits, ())
    random, words = np.random.default_rng(0), network.words(data).astype(np.float32)
    widths = [words.shape[1], *[width] * (width > 0), len(data.classes)]
    bits, top = [input_bits, hidden_bits], 2**hidden_bits - 1
    shift = max(0, input_bits + 2 - hidden_bits)
    # A bias is trained in units of its layer's largest input, so that one rate serves all.
    kernels = [random.normal(0, 0.7, shape).astype(np.float32) for shape in pairwise(widths)]
    biases, log_gain = [np.zeros(count) for count in widths[1:]], np.array(-math.log(top))
    biases[0] -= words.mean(axis=0) @ kernels[0] / 2**input_bits
    parameters = [*kernels, *biases, log_gain]
    means, squares = ([np.zeros_like(each) for each in parameters] for _ in range(2))

    def rounded() -> list[Layer]:
        return [
            Layer(_powers_of_two(kernel), np.rint(bias * 2**count).astype(np.float32), shift)
            for kernel, bias, count in zip(kernels, biases, bits, strict=False)
        ]

    for step in range(1, steps + 1):
        rows, layers = random.integers(len(words), size=BATCH), rounded()
        values, sums = [words[rows]], []
        for layer in layers:
            sums.append(values[-1] @ layer.weights + layer.biases)
            values.append(np.clip(np.floor(sums[-1] / 2**shift), 0, top))
        logits = sums[-1] * math.exp(log_gain)
        errors = np.exp(logits - logits.max(axis=1, keepdims=True))
        errors /= errors.sum(axis=1, keepdims=True)
        errors[np.arange(BATCH), data.labels[rows]] -= 1
        to_sums = [errors * (math.exp(log_gain) / BATCH)]
        if width:
            inside = (sums[0] >= 0) & (sums[0] < (top + 1) * 2**shift)
            to_sums.insert(0, to_sums[0] @ layers[1].weights.T * inside / 2**shift)
        added = sum(count * np.count_nonzero(each.weights) for count, each in zip(bits, layers, strict=False))
        per_bit = min(3 * step / steps, 1) * price / (added + 1)
        gradients = [
            signal.T @ to_sum + per_bit * count * np.sign(kernel) / (np.abs(kernel) + 1) ** 2
            for signal, to_sum, count, kernel in zip(values, to_sums, bits, kernels, strict=False)
        ]
        gradients += [to_sum.sum(axis=0) for to_sum in to_sums] + [np.sum(errors * logits) / BATCH]
        rate = LEARNING_RATE * min(30 * step / steps, 1) * (1 + math.cos(math.pi * step / steps)) / 2
        for parameter, gradient, mean, square in zip(parameters, gradients, means, squares, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            parameter -= rate / (1 if parameter.ndim else 10) * mean / (np.sqrt(square) + 1e-7)
        for kernel in kernels:
            np.clip(kernel, -LARGEST_WEIGHT, LARGEST_WEIGHT, out=kernel)
    layers = [Layer(each.weights.astype(np.int64), each.biases.astype(np.int64), shift) for each in rounded()]
    if width:
        first, last = layers
        read = last.weights.any(axis=1)
        layers = [
            Layer(first.weights[:, read], first.biases[read], shift),
            Layer(last.weights[read], last.biases),
        ]
    return replace(network, layers=tuple(layers))


def _powers_of_two(kernel: np.ndarray) -> np.ndarray:
    return np.where(np.abs(kernel) > 2, 2 * np.rint(kernel / 2), np.rint(kernel))


def verilog(network: Network) -> str:
    """The module `network`: the words side by side in `x`, the first one lowest, and the class in `y`."""
    lines: list[str] = []

    def net(expression: str, width: int = 1) -> str:
        lines.append(f"wire [{width - 1}:0] n{len(lines)} = {expression};")
        return f"n{len(lines) - 1}"

    def summed(words: list[list[str]], weights: np.ndarray, bias: int, width: int) -> list[str]:
        """The bits of the sum modulo 2^width, from a tree of full adders. −b is taken as (not b) − 1."""
        columns: list[deque[str]] = [deque() for _ in range(width + 1)]
        for word, weight in zip(words, weights.tolist(), strict=True):
            for place, sign in _digits(weight):
                for at, bit in enumerate(word, place):
                    columns[min(at, width)].append(bit if sign > 0 else f"~{bit}")
                    bias -= (sign < 0) << at
        for at, column in enumerate(columns[:width]):
            if bias >> at & 1 or not column:
                column.appendleft(f"1'b{bias >> at & 1}")
            while len(column) > 1:
                third = column.popleft() if len(column) % 2 else "1'b0"
                first, second = column.popleft(), column.popleft()
                odd = net(f"{first} ^ {second}")
                column.append(net(f"{odd} ^ {third}"))
                columns[at + 1].append(net(f"({first} & {second}) | ({odd} & {third})"))
        return [net(column[0]) for column in columns[:width]]

    def ends(layer: Layer, bits: int) -> tuple[np.ndarray, ...]:
        sides = np.minimum(layer.weights, 0), np.maximum(layer.weights, 0)
        return tuple(layer.biases + side.sum(axis=0) * (2**bits - 1) for side in sides)

    bits, inputs = network.input_bits, len(network.layers[0].weights)
    words = [[f"x[{at * bits + bit}]" for bit in range(bits)] for at in range(inputs)]
    for layer in network.layers[:-1]:
        hidden, end = [], layer.shift + network.hidden_bits
        for weights, bias, low, high in zip(
            layer.weights.T, layer.biases.tolist(), *ends(layer, bits), strict=True
        ):
            *total, sign = summed(words, weights, bias, max(int(max(-low, high)).bit_length(), end) + 1)
            hidden.append(
                [net(f"~{sign} & ({' | '.join([bit, *total[end:]])})") for bit in total[layer.shift : end]]
            )
        words, bits = hidden, network.hidden_bits
    last = network.layers[-1]
    lows, highs = ends(last, bits)
    width, class_bits = max(int(highs.max() - lows.min()).bit_length(), 1), (len(lows) - 1).bit_length()
    rivals = []
    for label, (weights, bias) in enumerate(zip(last.weights.T, last.biases.tolist(), strict=True)):
        total = summed(words, weights, bias - int(lows.min()), width)
        rivals.append((net(f"{{{', '.join(total[::-1])}}}", width), f"{class_bits}'d{label}"))
    while len(rivals) > 1:
        winners = []
        for (first, one), (second, other) in zip(rivals[::2], rivals[1::2], strict=False):
            wins = net(f"{second} > {first}")
            winners.append(
                (net(f"{wins} ? {second} : {first}", width), net(f"{wins} ? {other} : {one}", class_bits))
            )
        rivals = winners + rivals[2 * len(winners) :]
    head = f"module network(input [{inputs * network.input_bits - 1}:0] x, output [{class_bits - 1}:0] y);"
    return "\n".join([head, *lines, f"assign y = {rivals[0][1]};", "endmodule", ""])


def _digits(weight: int) -> list[tuple[int, int]]:
    """The place and sign of each digit of the signed binary form that has fewest."""
    digits, place = [], 0
    while weight:
        if weight % 2:
            digits.append((place, 2 - weight % 4))
            weight -= digits[-1][1]
        weight, place = weight // 2, place + 1
    return digits
