"""A two-hidden-layer perceptron over one block of `WIDTH` samples, a sample to a lane.

Activations are rows of `WIDTH` floats. Weights are flat, in the order of
`torch.nn.utils.parameters_to_vector`: each layer's matrix `[outputs, inputs]`, then its bias.
"""

from torchflock.kernels.compiler import helper, routine
from torchflock.kernels.lanes import (
    WIDTH,
    Lanes,
    Pointer,
    advance,
    load,
    splat,
    stay_apart,
    store,
    tanh,
)


@helper
def _emit(target: Pointer, row: int, value: Lanes, squash: bool) -> None:
    store(target, row * WIDTH, tanh(value) if squash else value)


@routine
def _layer(
    weights: Pointer, source: Pointer, inputs: int, target: Pointer, outputs: int, squash: bool
) -> None:
    stay_apart()
    bias = advance(weights, inputs * outputs)
    # Four rows at a time, so that each loaded input feeds four multiply-adds.
    tiled = outputs - outputs % 4
    for row in range(0, tiled, 4):
        a, b = splat(bias[row]), splat(bias[row + 1])
        c, d = splat(bias[row + 2]), splat(bias[row + 3])
        matrix = advance(weights, row * inputs)
        for column in range(inputs):
            x = load(source, column * WIDTH)
            a = a + x * matrix[column]
            b = b + x * matrix[inputs + column]
            c = c + x * matrix[2 * inputs + column]
            d = d + x * matrix[3 * inputs + column]
        _emit(target, row, a, squash)
        _emit(target, row + 1, b, squash)
        _emit(target, row + 2, c, squash)
        _emit(target, row + 3, d, squash)
    if outputs - tiled >= 2:
        a, b = splat(bias[tiled]), splat(bias[tiled + 1])
        matrix = advance(weights, tiled * inputs)
        for column in range(inputs):
            x = load(source, column * WIDTH)
            a = a + x * matrix[column]
            b = b + x * matrix[inputs + column]
        _emit(target, tiled, a, squash)
        _emit(target, tiled + 1, b, squash)
    if outputs % 2:
        row = outputs - 1
        a = splat(bias[row])
        for column in range(inputs):
            a = a + load(source, column * WIDTH) * weights[row * inputs + column]
        _emit(target, row, a, squash)


@helper
def perceptron(
    weights: Pointer,
    sizes: tuple[int, int, int, int],
    source: Pointer,
    hidden: Pointer,
    target: Pointer,
) -> Pointer:
    """Fill `target` from `source`; return the address just past the weights used.

    `hidden` is scratch space of `sizes[1] + sizes[2]` rows.
    """
    for index in range(3):
        inputs, outputs = sizes[index], sizes[index + 1]
        result = target if index == 2 else advance(hidden, index * sizes[1] * WIDTH)
        _layer(weights, source, inputs, result, outputs, index < 2)
        weights = advance(weights, (inputs + 1) * outputs)
        source = result
    return weights
