"""The style sheet and the script that every report carries. Neither holds any user's text."""

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2630; background: #fff;
       max-width: 1180px; margin: 0 auto; padding: 16px 20px 48px; overflow-wrap: anywhere; }
h1 { font-size: 1.5em; margin: 0 0 10px; }
h1 small { font-size: .62em; font-weight: 400; color: #5a6672; }
h2 { font-size: 1.15em; margin: 26px 0 6px; }
#verdict { padding: 10px 16px; border-left: 6px solid; border-radius: 4px; margin-bottom: 12px; }
#verdict p { margin: 3px 0; }
#verdict p:first-child { font-size: 1.15em; font-weight: 600; }
.good { background: #e8f5ec; border-color: #1d7f45 !important; }
.doubtful { background: #fff4dc; border-color: #c77700 !important; }
.bad { background: #fdecea; border-color: #c0271d !important; }
.facts { display: grid; grid-template-columns: repeat(auto-fill, minmax(205px, 1fr));
         gap: 8px 16px; margin: 0; }
dt, .note { color: #5a6672; font-size: .9em; }
dd { margin: 0; font-weight: 600; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: break-word; }
th, td { text-align: left; vertical-align: top; padding: 4px 20px 4px 0;
         border-bottom: 1px solid #dde2e7; }
pre { background: #f3f5f7; padding: 8px 12px; white-space: pre-wrap; }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(360px, 100%), 1fr));
          gap: 6px 14px; align-items: end; }
figure { margin: 0; min-width: 0; }
figcaption { font-weight: 600; padding-left: 52px; }
.chart { height: 215px; }
.wide { grid-column: 1 / -1; }
.wide .chart { height: min(470px, 75vw); }
.legend { margin-bottom: 6px; }
.legend span { margin-right: 18px; white-space: nowrap; display: inline-block; font-size: .9em; }
.legend i { display: inline-block; width: 22px; margin-right: 6px; vertical-align: middle; }
#tube { position: sticky; top: 0; z-index: 2000; background: #fff; padding: 8px 0;
        display: flex; flex-wrap: wrap; gap: 4px 12px; align-items: center; }
#tube input { flex: 1; min-width: 160px; }
#tube output { min-width: 19em; font-variant-numeric: tabular-nums; }
"""

SCRIPT = """
"use strict";
const page = JSON.parse(document.getElementById("data").textContent);
const charts = [...document.querySelectorAll(".chart")];
const config = {
  responsive: true, displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

const column = (rows, state) => rows.map(row => row[state]);

function againstTime(tube, state) {
  const outline = [...column(tube.max, state), ...column(tube.min, state).reverse()];
  return {
    x: [[...tube.time, ...[...tube.time].reverse()], tube.time],
    y: [outline, column(tube.centres, state)],
  };
}

// In a plane, each stage is a rectangle. A null ends one outline.
function inPlane(tube, x, y) {
  const corners = (state, sides) =>
    tube.time.flatMap((_, k) => [...sides.map(side => tube[side][k][state]), null]);
  return {
    x: [corners(x, ["min", "max", "max", "min", "min"]), column(tube.centres, x)],
    y: [corners(y, ["min", "min", "max", "max", "min"]), column(tube.centres, y)],
  };
}

// A chart that shows the tube ends with two traces: its outline, and its centres.
function showTube(index) {
  const tube = page.tubes[index];
  document.querySelector("#tube output").textContent = tube.label;
  return Promise.all(charts.map((chart, k) => {
    const states = page.figures[k].states;
    if (states.length === 0) return null;
    const update = (states.length === 1 ? againstTime : inPlane)(tube, ...states);
    return Plotly.restyle(chart, update, [chart.data.length - 2, chart.data.length - 1]);
  }));
}

async function draw() {
  await Promise.all(charts.map((chart, k) =>
    Plotly.newPlot(chart, page.figures[k].data, page.figures[k].layout, config)));
  const slider = document.querySelector("#tube input");
  if (slider) {
    slider.addEventListener("input", () => showTube(slider.valueAsNumber));
    await showTube(slider.valueAsNumber);
  }
  document.body.dataset.ready = "true";
}
draw();
"""
