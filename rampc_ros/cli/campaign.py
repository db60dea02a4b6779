"""``rampc campaign``: many closed loops over true parameters, starts and disturbances."""

from __future__ import annotations

import argparse

from rampc_ros.cli import console
from rampc_ros.cli.outputs import check_writable
from rampc_ros.planners.synthesis import obtain_design
from rampc_ros.report.campaign import write_campaign_report
from rampc_ros.simulation.campaign import run_campaign
from rampc_ros.simulation.summary import campaign_summary

_BAD_RUNS_SHOWN = 3


def run(args: argparse.Namespace) -> console.Answer:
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
    lines += console.tables(summary.facts, *summary.tables.values())
    bad_runs = summary.data["bad_runs"]
    for bad in bad_runs[:_BAD_RUNS_SHOWN]:
        lines += ["", f"Seed {bad['seed']}:", *(f"  {finding}" for finding in bad["findings"])]
        lines += [f"  Repeat it: {bad['rerun']}"]
    if len(bad_runs) > _BAD_RUNS_SHOWN:
        seeds = ", ".join(str(bad["seed"]) for bad in bad_runs[_BAD_RUNS_SHOWN:])
        lines += ["", f"Further bad seeds (--json has the details): {seeds}"]
    if args.report is not None:
        write_campaign_report(args.report, campaign, args.problem)
        lines += ["", f"Wrote {args.report}"]
    return summary.data, lines
