"""``python -m reproduce``: write the paper's tables and figures, or measure adaptation."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

from rampc_ros import RampcError
from rampc_ros.core.files import write_text
from reproduce import adaptation, conventions, figures, loops, rates, regions, tubes
from reproduce.rows import markdown


def _progress(text: str) -> None:
    print(f"{text} ...", file=sys.stderr, flush=True)


def paper(folder: Path, quick: bool) -> int:
    seeds, rays, longest, resolution = (1, 8, 4, 5e-3) if quick else (20, 20, 25, 5e-5)
    _progress("Solving the paper's program")
    first = rates.first_table()
    attainable = rates.attainable_rates(resolution)
    _progress("Running closed loops")
    runs = loops.closed_loops(seeds)
    learning = loops.learning_rows(runs)
    first_runs = [each.adaptive for each in runs]
    open_loop = tubes.open_loop_tubes(loops.shrinkage(first_runs))
    _progress("Finding the regions of attraction")
    areas, second = regions.second_table(rays, longest)
    rows = [*first, *second, *tubes.tube_rows(open_loop), *learning, *attainable]
    for name, figure in {
        "tube_sizes": figures.tube_sizes(open_loop),
        "regions_of_attraction": figures.regions_of_attraction(areas),
        "parameter_sets": figures.parameter_sets(first_runs),
        "open_loop_tube": figures.phase_plane(open_loop),
        "closed_loops": figures.trajectories(runs[0]),
    }.items():
        figure.savefig(folder / f"{name}.png", dpi=130)
    table = markdown(["Figure", "Paper", "Ours", "Accepted", "Verdict"], [r.cells() for r in rows])
    P = conventions.fitted_solution()[0].round(1).tolist()
    text = f"Under the paper's conventions, with P = {P}. No design here is certified.\n\n{table}\n"
    write_text(folder / "results.md", text)
    results = [{**asdict(row), "verdict": row.verdict} for row in rows]
    write_text(folder / "results.json", json.dumps(results, indent=1) + "\n")
    print(text)
    return int(any(row.verdict == "MISSED" for row in rows))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m reproduce", description=__doc__)
    parser.add_argument("part", nargs="?", choices=("paper", "adaptation"), default="paper")
    parser.add_argument("--out", type=Path, default=Path("out/reproduce"), help="results folder")
    parser.add_argument(
        "--quick", action="store_true", help="a rough run: one seed, short horizons"
    )
    args = parser.parse_args(arguments)
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        if args.part == "paper":
            status = paper(args.out, args.quick)
        else:
            text, status = adaptation.report(1 if args.quick else 10, _progress), 0
            write_text(args.out / "adaptation.md", text)
            print(text)
    except (RampcError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    print(f"Wrote the results to {args.out}")
    return status


if __name__ == "__main__":
    sys.exit(main())
