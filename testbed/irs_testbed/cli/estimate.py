"""The command that reads directions from recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from irs_testbed.cli import options, recording_options

if TYPE_CHECKING:
    from irs_testbed.method.estimation.estimate import Estimate
    from irs_testbed.method.ndarrays import Real


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.PATH)
@click.option("--bench", help="Supplies what the files do not say.")
@click.option(
    "--method", type=click.Choice(["phase-difference", "ml", "music"], case_sensitive=False), help="The estimator."
)
@click.option("--combine", is_flag=True, help="Give one direction from all the captures, across carriers too.")
@click.option(
    "--field-of-view-deg",
    type=click.FloatRange(0, 180, min_open=True),
    help="How far from boresight a source may be: 90 if left out, and 180 for an array that sees all round.",
)
@click.option(
    "--angle-error-deg", type=click.FloatRange(0, 45), help="What calibration and reflections add; 5 if left out."
)
@click.option("--plot", type=options.PATH, metavar="FILE", help="Draw the angle spectrum, averaged over the captures.")
@options.settings
@options.as_json
@recording_options.reading
def estimate(
    files: tuple[Path, ...], bench: str | None, combine: bool, plot: Path | None, settings: tuple[str, ...],
    as_json: bool, **given: Any,
) -> None:  # fmt: skip
    """Give a direction for each capture in recordings.

    Several files are the antennas or radios of one array, in order, if each has too few channels alone.
    """
    from irs_testbed.control.cycle.direction_finding import assumptions
    from irs_testbed.control.cycle.own_algorithms import own_estimate
    from irs_testbed.display import console
    from irs_testbed.display.angle_spectrum import spectrum_of_sources
    from irs_testbed.files.bench.algorithms import own_algorithm
    from irs_testbed.files.iq.forms import blamed_on
    from irs_testbed.method.estimation import combining
    from irs_testbed.method.estimation.capture import observe_capture
    from irs_testbed.method.estimation.direction import estimate_direction
    from irs_testbed.method.threads import one_thread

    if settings and not bench:
        raise click.UsageError("--set changes a bench, so it needs --bench. Without one, see --field-of-view-deg.")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.UsageError("--plot takes a file that ends in .png, .svg or .pdf.")
    config, warn = options.config_of(bench, settings) if bench else None, console.Warner()
    chosen = {key: given[key] for key in ("method", "field_of_view_deg", "angle_error_deg") if given[key] is not None}
    assumed = assumptions(config) | chosen
    own = own_algorithm(config.method.estimator, "estimator") if config and "method" not in chosen else None
    spectrum: Any = 0
    singles: list[combining.SingleEstimate] = []
    directions: list[Real] = []

    def show(label: str, where: dict[str, Any], found: "Estimate") -> None:
        if plot:
            directions.extend(each.direction for each in (found, *found.others))
        if as_json:
            options.print_json(where | found.to_json())
            return
        warn(found.warnings)
        print(f"{label:<5} {console.estimate_line(found)}")
        for other in found.others:
            print(f"{'also':>5} {console.estimate_line(other)}, at {other.level_db:+.1f} dB")

    with recording_options.open_recording(files, config, given) as recording, one_thread():
        for number, block in enumerate(console.tracked(recording, len(recording), "Reading")):
            capture = block.capture
            with blamed_on(block.file):
                heard = observe_capture(capture)
                if own:
                    found = own_estimate(own, heard, capture)
                else:
                    found = estimate_direction(heard, capture.centred_m, capture.wavelength_m, **assumed)
            if plot:
                all_round = assumed.get("field_of_view_deg", 90) > 90
                spectrum = spectrum + spectrum_of_sources(found, capture, all_round=all_round) / len(recording)
            where = {"file": block.file, "capture": block.segment, "first_sample": block.first_sample}
            if combine:
                singles.append(combining.SingleEstimate(found, capture.centred_m, capture.wavelength_m))
            else:
                show(str(number), where | {"layout": block.layout}, found)
        if combine:
            whole = {"files": list(map(str, files)), "captures": len(singles), "layouts": recording.layouts}
            show("all", whole, combining.combine(singles, **assumed))
    if plot:
        _draw(plot, spectrum, directions)


def _draw(path: Path, spectrum: "Real", directions: "list[Real]") -> None:
    from irs_testbed.display.plots.canvas import figure, save
    from irs_testbed.display.plots.cycle import draw_spectrum

    with figure(7 * (spectrum.shape[1] / spectrum.shape[0]) ** 0.7, 5.6) as drawing:
        draw_spectrum(drawing.subplots(), spectrum, directions)
        save(drawing, path)
