from dse.training.compiled.loop import stacked, to_arrays
from dse.training.runtime import tf


def to_tensors(values):
    return tf.nest.map_structure(tf.constant, to_arrays(values))


def as_one_run(values):
    return to_tensors(stacked([values]))
