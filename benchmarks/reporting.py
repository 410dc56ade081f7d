"""What the accuracy benchmarks share: their command line, quoted figures, tables and verdicts."""

import argparse
import csv
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats


def parser_for(description, groups):
    """Return a parser that takes names, or the names of ``groups`` of them, and ``--data``."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    listed = "; ".join(f"{group} ({', '.join(names)})" for group, names in groups.items())
    known = {*groups, *(name for names in groups.values() for name in names)}

    def name(text):
        if text not in known:
            raise argparse.ArgumentTypeError(f"{text!r} is not among {listed}")
        return text

    parser.add_argument("names", nargs="*", type=name, metavar="NAME", help=f"among {listed}")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="in place of downloading")
    return parser


def run(group, members, names, measure):
    """Return a row of ``measure(name)`` for each member of a group that was asked for."""
    rows, spec = {}, ".5g"
    for name in members:
        if not names or group in names or name in names:
            rows[name] = measure(name)
            cells = (f"{key} {_cell(value, spec)}" for key, value in rows[name].items())
            print(f"{name}: {', '.join(cells)}", file=sys.stderr, flush=True)
    return pd.DataFrame.from_dict(rows, orient="index")


def quoted(name):
    """Return figures that are not measured in this run. Their file says where they come from."""
    return pd.read_csv(Path(__file__).with_name("quoted") / f"{name}.csv", comment="#", index_col=0)


def timed(work, *arguments, **options):
    """Return a result and its process time."""
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def geometric_mean(values):
    return float(stats.gmean(np.asarray(values, float)))


def show(table, first, **columns):
    """Print a table for the manual. Each of ``columns`` is a heading and a format."""
    headings = ", ".join(heading for heading, _ in columns.values())
    print(f"\n.. csv-table::\n   :header: {first}, {headings}\n")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    for name, row in table.iterrows():
        cells = (_cell(row.get(key), spec) for key, (_, spec) in columns.items())
        print(end="   ")
        writer.writerow([name, *cells])
    print()


def _cell(value, spec):
    if pd.isna(value):
        return ""
    return value if isinstance(value, str) else format(value, spec).replace("-", "−")


def verdict(met, text, partial=False):
    """Print whether a target was met, and return that. Part of a group only hints at it."""
    note = " [on part of the cases]" * partial
    print(f"{'met' if met else 'MISSED':6} {text}{note}", flush=True)
    return bool(met)


def each(holds, text):
    """Give the verdict on a target for every row, naming those that miss it."""
    missed = ", ".join(holds.index[~holds])
    return verdict(not missed, text + (f", but not on {missed}" if missed else ""))
