"""The command that reads directions from recordings."""

from pathlib import Path
from typing import Any

import click

from irs_testbed.cli import options


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.PATH)
@click.option("--bench", help="Supplies what the files do not say.")
@click.option(
    "--method", type=click.Choice(["phase-difference", "ml", "music"], case_sensitive=False), help="The estimator."
)
@click.option("--plot", type=options.PATH, metavar="FILE", help="Draw the angle spectrum, averaged over the captures.")
@options.settings
@options.as_json
@options.reading
def estimate(
    files: tuple[Path, ...], bench: str | None, method: str | None, plot: Path | None, settings: tuple[str, ...],
    as_json: bool, **reading: Any,
) -> None:  # fmt: skip
    """Give a direction for each capture in recordings.

    Several files are the antennas or radios of one array, in order, if each has too few channels alone.
    """
    from irs_testbed.control.results import estimate_json
    from irs_testbed.control.sighting import estimate_capture
    from irs_testbed.display import console
    from irs_testbed.display.angle_spectrum import angle_spectrum
    from irs_testbed.files.iq.forms import blamed_on
    from irs_testbed.method.estimation.capture import observe_capture
    from irs_testbed.method.threads import one_thread

    if settings and not bench:
        raise click.UsageError("--set changes a bench, so it needs --bench.")
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.UsageError("--plot takes a file that ends in .png, .svg or .pdf.")
    config, warn = options.config_of(bench, settings) if bench else None, console.Warner()
    spectrum: Any = 0
    directions = []
    with options.open_recording(files, config, reading) as recording, one_thread():
        for number, block in enumerate(console.tracked(recording, len(recording), "Reading")):
            observation = observe_capture(block.capture)
            with blamed_on(block.file):
                found = estimate_capture(observation, block.capture, config, method)
            if plot:
                spectrum = spectrum + angle_spectrum(observation, block.capture) / len(recording)
                directions.append(found.direction)
            if as_json:
                where = {"file": block.file, "capture": block.segment, "first_sample": block.first_sample}
                options.print_json(where | estimate_json(found))
            else:
                warn(found.warnings)
                print(f"{number:<5} {console.estimate_line(found)}")
    if plot:
        from irs_testbed.display.plots.canvas import figure, save
        from irs_testbed.display.plots.cycle import draw_spectrum

        with figure(7, 5.6) as drawing:
            draw_spectrum(drawing.subplots(), spectrum, directions)
            save(drawing, plot)
