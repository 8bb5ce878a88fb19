"""What the instances, sources, nodes and pins of a chip are called in its netlists."""

REFERENCE_PIN = "iref"
SERIAL_IN, SERIAL_OUT, CLOCKS = "sdi", "sdo", ("clk1", "clk2")


def input_pin(index: int) -> str:
    """Of an analog input of a whole chip. A bit of a digital one drives its cells as `node(0, line)`."""
    return f"in{index}"


def class_pin(index: int) -> str:
    return f"class{index}"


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


def line_name(bit: int) -> str:
    """The gate lines of one bit of all digital inputs are named after this, and so are their fronts."""
    return f"xl{bit}"


def line_node(bit: int) -> str:
    """Where those fronts take their reference current."""
    return f"line{bit}"


def inverted(net: str) -> str:
    return f"{net}_n"


def latch_node(layer: int, place: str, port: str) -> str:
    """One bit of the register of the cell at `place`."""
    return f"q{layer}_{place}_{port}"


def node(layer: int, index: int) -> str:
    """The summing node before a layer; layer 0 has the inputs, and one past the last has the outputs."""
    return f"n{layer}_{index}"
