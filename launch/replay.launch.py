"""A bag and the live estimator, on the bag's time. The launch ends with the bag.

Only the state and the input are played, under new names in a namespace of their own, and so is
the clock. No controller runs, so nothing here can command a robot.
"""

import asyncio
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import ExecuteProcess, OpaqueCoroutine, OpaqueFunction
from launch.events import IncludeLaunchDescription

from rampc_ros.core.errors import InputError
from rampc_ros.logs.bag import BagLog
from rampc_ros.logs.events import LogOptions
from rampc_ros.nodes import launching

STATE, INPUT = "replayed_state", "replayed_input"


def start(context: LaunchContext) -> list[Action]:
    run = launching.Launch(context, "replay.yaml")
    rate = launching.given_parameters(context, rate=float).get("rate", 1.0)
    if not 0 < rate < float("inf"):
        raise InputError(f"rate must be above 0, but is {rate}.")
    bag = Path(context.launch_configurations["bag"]).absolute()
    recorded = run.settings("estimator", {})
    log = BagLog(bag, recorded.problem, recorded.wiring, LogOptions())
    state = log.topic(recorded.wiring.state.topic, "state")
    applied = log.topic(recorded.wiring.input.topic, "input")
    # One topic may carry both, as a JointState does with its efforts.
    renamed = {applied.name: INPUT, state.name: STATE}
    run.isolate([*renamed.values(), recorded.wiring.state.topic.lstrip("/")])

    estimator = run.node(
        "estimator",
        {
            "use_sim_time": True,
            "autostart": True,
            "state_topic": renamed[state.name],
            "state_type": state.type,
            "input_topic": renamed[applied.name],
            "input_type": applied.type,
        },
        remappings=[("/clock", run.topic("clock"))],
        on_exit=launching.end_launch,
    )
    command = play_command(str(bag), rate, renamed, run.namespace)
    player = ExecuteProcess(
        cmd=command, name="player", output="screen", on_exit=launching.end_launch
    )
    return [estimator, OpaqueCoroutine(coroutine=play, args=[player, run.topic(STATE)])]


def play_command(bag: str, rate: float, renamed: dict[str, str], namespace: str) -> list[str]:
    """Return the command that plays only the ``renamed`` topics, inside the namespace."""
    return [
        *("ros2", "bag", "play", bag, "--disable-keyboard-controls"),
        # The delay lets the estimator discover the player before the first message.
        *("--rate", str(rate), "--clock", "1000", "--delay", "1"),
        *("--topics", *renamed),
        *("--remap", f"__ns:={namespace}"),
        *(f"{old}:={namespace}/{new}" for old, new in {**renamed, "/clock": "clock"}.items()),
    ]


async def play(context: LaunchContext, player: ExecuteProcess, topic: str) -> None:
    """Start the player once the estimator listens, which for a new problem takes a while."""
    with launching.graph_probe() as probe:
        while not probe.count_subscribers(topic):
            await asyncio.sleep(0.1)
    await context.emit_event(IncludeLaunchDescription(LaunchDescription([player])))


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            launching.argument("bag", None, "The bag's folder or file."),
            *launching.common_arguments(namespace="rampc_replay"),
            launching.argument("rate", "", "The speed of playback. The default is 1."),
            OpaqueFunction(function=start),
        ]
    )
