"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import errno
import os
import sys
from typing import Any

import click

from irs_drivers.errors import InputError, IrsError
from irs_testbed.cli import cycle, estimate, experiments, link, preparing, scan, serving, survey, sweep


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **options: Any) -> Any:
        try:
            try:
                return super().main(*arguments, **options)
            finally:
                sys.stdout.flush()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            # What is still buffered would fail once more when the interpreter flushes it.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            _report(f"error: Cannot write {error.filename or 'the output'}: {error.strerror}.", error)
            sys.exit(InputError.exit_status)

    def invoke(self, ctx: click.Context) -> Any:
        from irs_drivers.stopping import one_run
        from irs_testbed.devices.shutdown import terminate_as_interrupt

        try:
            with terminate_as_interrupt(), one_run():
                return super().invoke(ctx)
        except IrsError as error:
            _report(f"error: {error}", error)
            ctx.exit(error.exit_status)
        except KeyboardInterrupt as interrupt:
            _report("Interrupted.", interrupt)
            ctx.exit(130)


def _report(message: str, error: BaseException) -> None:
    click.echo("\n".join([message, *getattr(error, "__notes__", [])]), err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="irs-testbed")
def main() -> None:
    """Find the user, aim the beam and set the reflecting surface.

    BENCH is a bench file or a shipped name: office, room, walk, horn, two-users, paper, pluto-single, pluto-2x2,
    pluto-4x4, b210 or opensourceris. Exit status: 0 done, 2 bad input, 3 a device failed or is busy, 130 interrupted.
    """


for command in (
    *(cycle.run, estimate.estimate, cycle.steer, cycle.push, scan.scan, link.link),
    *(preparing.init, preparing.doctor, preparing.calibrate, survey.survey, preparing.safe),
    *(serving.emulate, serving.agent, serving.keys),
    *(sweep.sweep, experiments.replay, experiments.report, experiments.reproduce),
):
    main.add_command(command)
