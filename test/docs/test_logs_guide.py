"""The commands that the guide gives for a user's own logs work on such logs."""

import math
import shutil
from pathlib import Path

import numpy as np
from support.fit_plants import logged
from support.logs import (
    csv_text,
    joint_messages,
    joint_rows,
    standard_types,
    write_messages,
)
from support.manual import ROOT, blocks, run_line

PAGE = "guides/logs.md"
WHEELED, OWN = (code.splitlines() for _, code in blocks(PAGE, "sh"))


def drive():
    """Return rows of time, x, y, heading, speed and turn, of a base that weaves and then parks."""

    def rate(x, u, w):
        speed = 0.95 * u[0] * (1 + 0.02 * w)
        return speed * math.cos(x[2]), speed * math.sin(x[2]), 0.95 * u[1] * (1 - 0.02 * w)

    k = np.arange(120)
    commands = np.column_stack([0.2 * np.sin(k * np.pi / 50), np.sin(k * np.pi / 20)])
    commands[100:] = 0
    return logged(rate, [0, 0, 0], commands, 0.1, latency=(0.15, 0.15), noise=[0.002] * 3)


def quaternion(heading):
    return 0.0, 0.0, math.sin(heading / 2), math.cos(heading / 2)


def base_messages(rows):
    """Yield (topic, time of receipt, message) as a TurtleBot3 and its driver would publish them."""

    def make(name, *fields):
        return standard_types().types[name.replace("/", "/msg/")](*fields)

    def twist(speed, turn):
        vectors = (make("geometry_msgs/Vector3", *v) for v in ((speed, 0, 0), (0, 0, turn)))
        return make("geometry_msgs/Twist", *vectors)

    for time, x, y, heading, speed, turn in rows:
        stamp = round((1000 + time) * 1e3) * 10**6
        header = make("std_msgs/Header", make("builtin_interfaces/Time", *divmod(stamp, 10**9)), "")
        pose = make(
            "geometry_msgs/Pose",
            make("geometry_msgs/Point", x, y, 0),
            make("geometry_msgs/Quaternion", *quaternion(heading)),
        )
        pose = make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        still = make("geometry_msgs/TwistWithCovariance", twist(0, 0), np.zeros(36))
        yield "/odom", stamp, make("nav_msgs/Odometry", header, "base_link", pose, still)
        yield "/cmd_vel", stamp + 10**6, twist(speed, turn)


def succeed(line):
    answer = run_line(f"{line} --json")
    assert answer.status == 0, (line, answer.out, answer.err)
    return answer.json


def test_a_bag_of_a_wheeled_robot_gives_a_fitted_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    new, record, fit = WHEELED
    succeed(new)
    shutil.copy(ROOT / "config/turtlebot3.yaml", "my_robot.yaml")
    assert record.split()[-3:] == ["drive", "odom", "cmd_vel"]
    write_messages(Path("drive"), base_messages(drive()))
    answer = succeed(fit)
    assert answer["purpose"] == "control" and not answer["failures"]
    assert Path("fitted.yaml").exists() and Path("fit.html").exists()


def test_a_users_own_logs_are_replayed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    succeed(WHEELED[0])
    wiring = (ROOT / "config/ros2_control_joint.yaml").read_text("utf-8").splitlines(keepends=True)
    undelayed = (line for line in wiring if "latency" not in line and "actuation" not in line)
    Path("my_robot.yaml").write_text("".join(undelayed), encoding="utf-8")
    write_messages(Path("robot_bag"), joint_messages(joint_rows()))
    Path("log.csv").write_text(csv_text(joint_rows(), "stamp,angle,speed,effort"), encoding="utf-8")
    rows = [(t, x, y, *quaternion(heading), *u) for t, x, y, heading, *u in drive()]
    titles = ["time", "x", "y", *(f"orientation.{axis}" for axis in "xyzw"), "speed", "turn"]
    Path("odom.csv").write_text(csv_text(rows, ",".join(titles)), encoding="utf-8")
    for line in OWN:
        answer = succeed(line)
        assert answer["consistent"] and answer["intervals"] > 50
