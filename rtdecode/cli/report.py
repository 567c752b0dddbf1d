"""rtdecode report"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rtdecode.options.commands import ReportFlags
from rtdecode.support.display import say
from rtdecode.support.errors import InputError

Runs = Annotated[
    list[Path], Argument(metavar="RUN...", help="The XDF recording of a run, or its log.")
]


def report(runs: Runs, flags: ReportFlags) -> None:
    """Write an HTML report on each trial of stored runs.

    With --web, it shows one run's console as the operator saw it.
    """
    from rtdecode.cli.looking_back import show_stored
    from rtdecode.cli.watching import check_console
    from rtdecode.io.overwriting import check_outputs, keeping_earlier
    from rtdecode.lab.console.banner import result_lines, trouble_lines
    from rtdecode.review.review import Review
    from rtdecode.review.run import save_report, save_trials

    web = flags.looking_back.web
    check_console(web)
    if web is not None and len(runs) > 1:
        raise InputError("The console shows one run at a time.")
    output = flags.report
    if output is None and web is None:
        output = runs[0].parent / f"{runs[0].stem}.html"
    if output is not None and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f'A report must end in .html, and "{output}" does not.')
    check_outputs([output, flags.trial_table], runs)

    reviews = [Review(path) for path in runs]
    for review in reviews:
        lines = [*trouble_lines(review.state), *result_lines(review.state)]
        say("\n".join([f'Read      "{review.path}"', *lines]))
    for path, save in ((output, save_report), (flags.trial_table, save_trials)):
        if path is not None:
            with keeping_earlier(path):
                save(reviews, path)
            say(f'Wrote "{path}".')
    if web is not None:
        show_stored(reviews[0].events, flags.looking_back)
