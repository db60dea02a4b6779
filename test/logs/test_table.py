"""CSV files as users save them give the same events, or a message that names the cause."""

import math
import re
import unicodedata
from datetime import datetime, timedelta, timezone

import pytest
from support.transitions import scalar_problem

from rampc_ros.core.errors import InputError
from rampc_ros.logs.events import EventKind, LogOptions
from rampc_ros.logs.opening import open_runs

PROBLEM = scalar_problem(
    states={"θé": {"min": -10, "max": 10, "unit": "rad"}},
    next_state={"θé": "θé / 2 + gain * u + d"},
)
TIMES = [0.0, 0.1, 0.2, 0.3]
VALUES = ["1.25,-0.5", "-2.5e-3,1", "1234.5,0.125", "0,-1"]
START = datetime(2024, 2, 29, 23, 59, 59, 900000, timezone(timedelta(hours=2)))


def text(times=TIMES, header="time,θé,u"):
    return "".join(f"{line}\n" for line in [header, *map("{},{}".format, times, VALUES)])


def read(tmp_path, content, sources=None, unit=None):
    path = tmp_path / "log.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    (log,) = open_runs(PROBLEM, path, LogOptions(sources or {}, time_unit=unit))
    events = list(log)
    plain = [(k, t - events[0][1], v if v is None else v.tolist()) for k, t, v in events]
    return plain, log.remarks.sentences()


EXPECTED = [
    (kind, k * 10**8, [float(cell)])
    for k, row in enumerate(VALUES)
    for kind, cell in zip((EventKind.STATE, EventKind.INPUT), row.split(","), strict=True)
]
EUROPEAN = text().replace(",", ";").replace(".", ",")
SAME = {
    "plain": text(),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "no last newline": text().rstrip(),
    "decomposed accents": unicodedata.normalize("NFD", text()),
    "semicolons and decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "tabs": text().replace(",", "\t"),
    "spaces": text().replace(",", "   "),
    "padded": text().replace(",", " , "),
    "minus sign": text().replace(",-", ",−"),
    "title rows": 'sep=,\nRun 7, "left" arm\n\n,,\n' + text(),
    "blank rows": text().replace("\n", "\n\n,,\n"),
    "comments": "# " + text() + "# end\n",
    "repeated header": text().replace("0.2,", "time,θé,u\n0.2,"),
    "extra columns": "".join(f'"a, b",{line},note\n' for line in text().splitlines()),
    "a note over two lines": "time,θé,u,note\n"
    + text(header="").lstrip().replace("\n", ',"a,\nb"\n'),
    "a namesake in another case": "".join(
        f"{line},{9 if k else 'U'}\n"
        for k, line in enumerate(text(header="t,θé,u [V]").splitlines())
    ),
    "a header after a percent sign": "% " + text().replace(",", " "),
    "units above the header": "ms,rad,V\n" + text([0, 100, 200, 300]),
    "upper case": text(header="Time,ΘÉ,U"),
    "units in titles": text(header="t (s),θé [rad],u [V]"),
    "units row": text(header="time,θé,u\ns,rad,1/s"),
    "milliseconds": text([0, 100, 200, 300], "time_ms,θé,u"),
    "nanoseconds": text([k * 10**8 for k in range(4)]),
    "epoch seconds": text([f"1700000000.{k}" for k in range(4)]),
    "epoch milliseconds": text([1700000000000 + 100 * k for k in range(4)]),
    "epoch nanoseconds": text([1700000000123456789 + 10**8 * k for k in range(4)]),
    "iso dates": text([(START + timedelta(seconds=t)).isoformat() for t in TIMES]),
    "minutes": text([t / 60 for t in TIMES], "time_min,θé,u"),
    "a second time in minutes": text([f"{t},{t / 60}" for t in TIMES], "t,time_min,θé,u"),
    "hours in words": text([t / 3600 for t in TIMES], "Time in hours,θé [radians],u"),
    "seconds and nanoseconds": text(
        ["7,900000000", *(f"8,{k * 10**8}" for k in range(3))], "sec,nanosec,θé,u"
    ),
    "date and time": text(
        ["2024-02-29,23:59:59.9", *(f"2024-03-01,00:00:00.{k}" for k in range(3))], "Date,Time,θé,u"
    ),
    "a day above twelve": text([f"24/12/2024 10:00:00.{k}" for k in range(4)]),
    "newest first": "time,θé,u\n" + "".join(text().splitlines(keepends=True)[:0:-1]),
    "long comments": "# gain 1 of 2\n" * 3000 + text(),
    "a title of two words": text([f"{t},9" for t in TIMES], "time,room heat,θé,u").replace(
        ",", "  "
    ),
    "changing zone": text(
        ["2024-03-31 01:59:59.9+01:00", *(f"2024-03-31T01:00:00.{k}Z" for k in range(3))]
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_gives_the_same_events(tmp_path, name):
    assert read(tmp_path, SAME[name]) == (EXPECTED, [])


def test_columns_and_the_time_unit_can_be_named(tmp_path):
    content = text([0, 100, 200, 300], "tick,angle (rad),motor (°)").encode("cp1252")
    sources = {"time": "tick", "θé": "angle (rad)", "u": "Motor (°)"}
    assert read(tmp_path, content, sources, "ms")[0] == EXPECTED


@pytest.mark.parametrize("title", ["angle [deg]", "angle (°)", "angle_deg", "Angle in degrees"])
def test_a_unit_is_checked_however_its_column_was_chosen(tmp_path, title):
    with pytest.raises(InputError, match="but the problem declares 'rad'"):
        read(tmp_path, text(header=f"time,{title},u"), {"θé": title})


@pytest.mark.parametrize(
    "title", ["data[0]", "angle (left)", "angle_rad", "angle_m", "angle_min", "/deg/rev1/angle"]
)
def test_what_is_not_another_unit_is_no_reason_to_refuse(tmp_path, title):
    assert read(tmp_path, text(header=f"time,{title},u"), {"θé": title}) == (EXPECTED, [])


@pytest.mark.parametrize("prefix", ["q.", "/odom/orientation/", "q"])
def test_an_angle_is_read_from_the_columns_of_a_quaternion(tmp_path, prefix):
    header = ",".join(["time", *(prefix + axis for axis in "wxyz"), "u"])
    rows = [f"{t},{math.cos(a / 2)},0,0,{math.sin(a / 2)},1" for t, a in ((0, 3), (0.1, -1))]
    content = "\n".join([header, *rows, "0.2,1,,0,0,1", ""])
    events, remarks = read(tmp_path, content, {"θé": f"{prefix}yaw"})
    angles = [values[0] for kind, _, values in events if kind is EventKind.STATE]
    assert angles == pytest.approx([3, -1]) and len(remarks) == 1
    with pytest.raises(InputError, match=f"needs the columns {prefix}x"):
        read(tmp_path, content.replace(f"{prefix}z", "other"), {"θé": f"{prefix}yaw"})


REFUSED = {
    "is empty": "",
    "no column 'u'.*time, θé, volts.*--map u=": text(header="time,θé,volts"),
    "columns 3 and 4 could each be 'u'": text(header="time,θé,u,u"),
    "is in 'deg', but the problem declares 'rad'": text(header="time,θé [deg],u"),
    ":2: .* is in 'deg'": text(header="time,θé,u\ns,deg,V"),
    "is in 'weeks', but must be in": text(header="time (weeks),θé,u"),
    "is in '0.1 ms'": text(header="time [0.1 ms],θé,u"),
    "a spreadsheet's dates": text([45355.5 + t / 86400 for t in TIMES]),
    "in both min and s": text(header="time_s,θé,u\nmin,rad,V"),
    "join the words of a title": text(header="time,a,b,θé,u").replace(",", " "),
    "is in 'mrad'": "s,mrad,V\n" + text(),
    ":1: .* is in 'degrees'": ",degrees,V\n" + text(),
    ":2: .* is in 'rev'": "Test 7\nunit,[rev]\n\n" + text(),
    ":3: .* is in '°'": text(header="time,θé,u\n# measured\n# ,°,volts at the motor"),
    "is in 'turns'": text(header="time,θé,u\n# s,turns,V"),
    ":3: a quote opens here": text(header="time,θé,u,note").replace(",1\n", ',1,"heavy\n'),
    ":4: this header differs from the one in line 1": text().replace("0.2,", "time,u,θé\n0.2,"),
    ":2: this header differs": "# time,u,θé\n" + text(),
    "--time-unit": text([0, 100, 200, 300]),
    ":2: the row has 5 cells.*Decimal commas": text().replace("1.25,-0.5", "1,25,-0,5"),
    ":3: the row has 2 cells": text().replace("-2.5e-3,", ""),
    ":4: 'θé' is 'oops', which is not a number": text().replace("1234.5", "oops"),
    ":4: 'θé' is '1.234', but the file's decimal mark is ','": EUROPEAN.replace("1234,5", "1.234"),
    "decimal mark or separate thousands": "time;θé;u\n0;1,234;1\n1;2,345;1\n",
    ":2: 'time' is '01/02/2024 10:00:00'": text([f"01/02/2024 10:00:0{k}" for k in range(4)]),
    "a date that does not exist": text(["2023-02-29T10:00:00"] * 4),
    ":6: 'time' is 'Total'": text() + "Total,1,2\n",
    ":3: 'time' is '#REF!'": text().replace("0.1,", "#REF!,"),
    "a spreadsheet": b"PK\x03\x04" + bytes(100),
    "over a million characters": "x" * 1_000_001,
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_wrong_or_ambiguous_is_refused_by_name(tmp_path, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        read(tmp_path, REFUSED[message])


def test_missing_values_and_a_cut_off_row_are_left_out_with_a_warning(tmp_path):
    content = text().replace("1234.5", "NaN").replace(",1\n", ",#N/A\n") + "0.4,1"
    events, warnings = read(tmp_path, content)
    assert events == [*EXPECTED[:3], (EventKind.INPUT, 10**8, None), *EXPECTED[5:]]
    assert len(warnings) == 3 and "line 4" in " ".join(warnings)
