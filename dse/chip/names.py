"""What the instances, sources and nodes of a chip are called in its netlists."""


def input_source(index: int) -> str:
    return f"iin{index}"


def output_ammeter(index: int) -> str:
    return f"vout{index}"


def front_name(layer: int, index: int) -> str:
    return f"xf{layer}_{index}"


def weight_name(layer: int, source: int, target: int) -> str:
    return f"xw{layer}_{source}_{target}"


def bias_name(layer: int, target: int, ideal: bool = False) -> str:
    """A cell without a bias stage gets ideal current sources."""
    return f"{'i' if ideal else 'x'}b{layer}_{target}"


def bias_front_name(layer: int, front: int) -> str:
    return f"xr{layer}_{front}" if front else f"xr{layer}"


def reference_node(layer: int, front: int) -> str:
    """Where a bias front takes its reference current."""
    return f"ref{layer}_{front}" if front else f"ref{layer}"


def node(layer: int, index: int) -> str:
    """The summing node before a layer; layer 0 has the inputs, and one past the last has the outputs."""
    return f"n{layer}_{index}"
