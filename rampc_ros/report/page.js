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
