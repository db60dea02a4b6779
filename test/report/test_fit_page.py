"""The report on a fit, in a real browser."""

import pytest
from support.browser import chromium, opened
from support.command import rampc
from support.fit_plants import ROVER, rover_log


def test_a_fit_shows_its_prediction_and_what_each_bound_costs(tmp_path):
    guess, report = tmp_path / "guess.yaml", tmp_path / "fit.html"
    guess.write_text(ROVER + "obstacles: {position: [x, y], clearance: 0.1}\n")
    answer = rampc("fit", guess, rover_log(tmp_path / "log.csv"), "--report", report, "--json")
    with chromium() as browser, opened(browser, report) as page:
        # Without weights there is no design.
        assert answer.status == 1 and page.get_attribute("#verdict", "class") == "bad"
        measured, predicted = page.evaluate("page.figures[1].data.map(trace => trace.y)")
        rows = [
            row.split("\t")
            for row in page.locator("table", has_text="Clearance").locator("tr").all_inner_texts()
        ]
    assert list(filter(None, predicted)) == pytest.approx(list(filter(None, measured)), abs=0.05)
    clearances = {row[0]: row[1] for row in rows}
    # The robot reacts within 0.25 s, and is told to drive at up to 0.25 m/s.
    gain = answer.json["parameters"]["speed_gain"]
    expected = (gain["max"] - gain["min"]) / 2 * 0.25 * 0.25
    assert float(clearances["speed_gain"]) == pytest.approx(expected, rel=0.3)
    assert float(clearances["noise of x"]) == 0.002
