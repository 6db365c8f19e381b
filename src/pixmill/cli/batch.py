"""Convert many files into a folder, on this machine or on a Dask cluster."""

import argparse
from collections import Counter
from contextlib import closing
from itertools import chain

from pixmill.cli.file_flags import add_transcoder_flags, make_transcoder
from pixmill.cli.flags import whole_number
from pixmill.cli.messages import ProgressBar, say, warn
from pixmill.errors import PixmillError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a file, or a folder to search")
    parser.add_argument("--out-dir", required=True, metavar="FOLDER", help="outputs that are already there are skipped")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=whole_number, metavar="N", help="files at once (default: one for each processor)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers see the same files")
    add_transcoder_flags(parser)


def run(args: argparse.Namespace) -> int:
    from pixmill.pipeline.batches import plan_tasks, run_here, run_on_cluster

    transcoder, tally, said = make_transcoder(args), Counter[str](), set()
    tasks, clashes = plan_tasks(args.inputs, args.out_dir, transcoder.encoding.type)
    if not (total := len(tasks) + len(clashes)):
        raise PixmillError(f"found no videos or images in {', '.join(args.inputs)}")
    running = (
        run_on_cluster(tasks, transcoder, args.scheduler) if args.scheduler else run_here(tasks, transcoder, args.jobs)
    )
    with ProgressBar("files", is_wanted=not args.quiet) as bar, closing(running):
        for outcome in chain(clashes, running):
            input, error = outcome.task.input, outcome.error
            tally["failed" if error else "skipped" if outcome.was_done_before else "converted"] += 1
            if error:
                say(error if input in error else f"{input}: {error}")
            for warning in outcome.warnings:
                if warning not in said and not args.quiet:
                    said.add(warning)
                    warn(f"{outcome.task.output}: {warning}")
            bar.update(tally.total(), total)
    print(", ".join(f"{tally[state]} {state}" for state in ("converted", "skipped", "failed")))
    return 1 if tally["failed"] else 0
