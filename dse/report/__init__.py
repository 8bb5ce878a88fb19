"""Plots of designs and cells, and the offline page that compares a sweep's designs."""

from dse.report.finalist import finalist_plots, layout_plots

__all__ = ["finalist_plots", "layout_plots"]
