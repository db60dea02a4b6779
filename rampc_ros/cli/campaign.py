"""``rampc campaign``: many closed loops over true parameters, starts and disturbances."""

from __future__ import annotations

import argparse

from rampc_ros.cli import console
from rampc_ros.cli.arguments import (
    Subparsers,
    add_command,
    add_disturbance_scale,
    add_loop_options,
    add_outages,
    whole_number,
)
from rampc_ros.cli.outputs import check_writable
from rampc_ros.simulation.options import DISTURBANCES, MAX_RUNS

_BAD_RUNS_SHOWN = 3


def add_parser(subparsers: Subparsers) -> None:
    parser = add_command(subparsers, "campaign", "run many closed loops, and audit each one")
    parser.add_argument(
        "--runs",
        type=whole_number(1, MAX_RUNS),
        required=True,
        metavar="N",
        help="how many; their seeds count up from --seed",
    )
    add_loop_options(parser)
    parser.add_argument(
        "--disturbance",
        choices=DISTURBANCES,
        help="one kind for all runs (default: extreme, adversarial and uniform in turn)",
    )
    add_disturbance_scale(parser)
    add_outages(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=whole_number(1, 1024),
        metavar="N",
        help="processes on this machine (default: one for each core)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def run(args: argparse.Namespace) -> int:
    from rampc_ros.planners.synthesis import obtain_design
    from rampc_ros.simulation.campaign import run_campaign
    from rampc_ros.simulation.campaign_summary import campaign_summary

    check_writable(args.report, reading=[args.problem])
    design = obtain_design(args.problem, progress=console.stage)
    console.stage(f"Running {args.runs} closed loops.")
    campaign = run_campaign(
        design,
        args.runs,
        seed=args.seed,
        steps=args.steps,
        disturbance=args.disturbance,
        disturbance_scale=args.disturbance_scale,
        outages=args.outages,
        workers=args.workers,
        scheduler=args.scheduler,
        progress=console.Progress("Runs"),
    )
    summary = campaign_summary(campaign, args.problem)
    lines = [f"{console.one_line(design.problem.name)}: {summary.verdict}"]
    for rows in (summary.facts, *summary.tables.values()):
        lines += ["", *console.table(rows)]
    bad_runs = summary.data["bad_runs"]
    for bad in bad_runs[:_BAD_RUNS_SHOWN]:
        lines += ["", f"Seed {bad['seed']}:", *(f"  {finding}" for finding in bad["findings"])]
        lines += [f"  Repeat it: {bad['rerun']}"]
    if len(bad_runs) > _BAD_RUNS_SHOWN:
        seeds = ", ".join(str(bad["seed"]) for bad in bad_runs[_BAD_RUNS_SHOWN:])
        lines += ["", f"Further bad seeds (--json has the details): {seeds}"]
    if args.report is not None:
        from rampc_ros.report.campaign import write_campaign_report

        write_campaign_report(args.report, campaign, args.problem)
        lines += ["", f"Wrote {args.report}"]
    console.answer(args, summary.data, "\n".join(lines))
    return 0 if campaign.ok else 1
