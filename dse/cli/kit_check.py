"""`dse kit check`"""

from typing import Annotated

import typer

from dse.cli.common import JsonOption, figure_table, out, print_json, terminate_as_interrupt


def command(
    kit: Annotated[str, typer.Argument(help="A kit.toml, its folder, or a built-in kit: sg13g2 or sky130.")],
    json: JsonOption = False,
) -> None:
    """Simulate a transistor and a mirror of a process kit, and say what is wrong with its description."""
    from dse.api.kit_check import check_kit

    with terminate_as_interrupt():
        found = check_kit(kit)
    if json:
        print_json(found)
    else:
        out.print(
            f"{found['kit']} in {found['simulator']}, with {found['process_parameters']} process parameters."
        )
        for each in found["transistors"]:
            table = figure_table("", "by dse", "by the library")
            for corner, volts in each["gate_v"].items():
                theirs = each.get("library_gate_v", {}).get(corner)
                table.add_row(
                    f"gate at {corner}", f"{volts:.4f} V", "" if theirs is None else f"{theirs:.4f} V"
                )
            table.add_row("its σ by the process", f"{each['process_sigma_v'] * 1e3:.1f} mV")
            gains = [each[key] for key in ("gain_sigma", "library_gain_sigma") if key in each]
            table.add_row("σ of a mirror's gain", *(f"{100 * sigma:.2f} %" for sigma in gains))
            out.print(f"\n{each['model']}, {each['w_um']:g} by {each['l_um']:g} µm, at 100 nA:", table)
        out.print("\n".join(found["problems"]) or "Nothing is wrong with the description.")
    if found["problems"]:
        raise typer.Exit(1)
