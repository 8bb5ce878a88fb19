"""Room for the kernels to work in."""

import numpy as np

from dse.verify.box.flattening import Network
from dse.verify.kernels.arrays import Setting, Workspace
from dse.verify.kernels.rows import zero_rows


def make_workspace(network: Network, setting: Setting) -> Workspace:
    circuit, nodes, columns = network.circuit, network.nodes, setting.layer_columns[-1]
    planes, terms, places = setting.slopes.shape
    points, axes = circuit.knots_na.shape[1] + 1, len(setting.axis_column)
    return Workspace(
        centre_terms=zero_rows(terms),
        width_terms=zero_rows(terms),
        shifted=zero_rows(terms, terms),
        local_slopes=zero_rows(terms, places),
        line=zero_rows(planes, 3, places),
        line_swing=zero_rows(planes, places, terms),
        plane_known=np.zeros(planes, bool),
        polynomial=zero_rows(nodes, terms),
        local=zero_rows(nodes, terms),
        generators=zero_rows(nodes, columns),
        error=np.zeros(nodes),
        own_error=np.zeros(nodes),
        variance=np.zeros(nodes),
        centre=np.zeros(nodes),
        radius=np.zeros(nodes),
        points=np.zeros((nodes, points)),
        point_count=np.zeros(nodes, np.int64),
        rule=zero_rows(3, places),
        pull=zero_rows(2, places),
        swing=zero_rows(points, terms),
        cross=zero_rows(points, terms),
        cross_fit=zero_rows(2, terms),
        bilinear=zero_rows(network.symbols, 1 + network.symbols),
        blame=zero_rows(terms),
        worst_side=zero_rows(columns),
        linear=np.zeros(axes),
        curve=np.zeros(points),
        adjoint=zero_rows(nodes),
        worst_na=np.zeros(nodes),
        form=zero_rows(columns),
        chip_terms=zero_rows(terms),
        chip_line=zero_rows(planes, 2, places),
        chip_known=np.zeros(planes, bool),
        chip_pull=zero_rows(planes, 2, places),
        chip_spread=np.zeros((nodes, 3)),
        chip_corner=np.zeros(axes),
        chip_na=np.zeros(nodes),
        chip_adjoint=zero_rows(nodes),
        chip_form=zero_rows(terms),
        chip_sign=zero_rows(nodes),
    )
