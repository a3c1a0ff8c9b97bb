"""Adding values into repeated indices, in a reproducible order."""

from torch import Tensor


def accumulate(target: Tensor, index: Tensor, values: Tensor) -> Tensor:
    """`target[index] += values` in place, with every duplicate counted."""
    # Each of these is deterministic on its own device only.
    if target.is_cpu:
        return target.index_add_(0, index, values)
    return target.index_put_((index,), values, accumulate=True)


def sum_rows(index: Tensor, values: Tensor, rows: int) -> Tensor:
    """`[rows, columns]`: the sum of the `values` (`[n, columns]`) that share each index."""
    if values.is_cpu:
        # Several times faster than index_add_ on short rows, and as deterministic.
        totals = values.new_zeros(values.shape[1], rows)
        return totals.scatter_add_(1, index.expand(values.shape[1], -1), values.T).T
    return accumulate(values.new_zeros(rows, values.shape[1]), index, values)
