const riskControls = ["outcome", "highlight", "others"].map((name) => document.getElementById(`risk-${name}`));

const riskValue = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });

function riskSteps(curve, name, faint = false) {
  const x = [curve.x[0], ...curve.x];
  const y = [0, ...curve.y];
  const chance = (share) => `${Number((100 * share).toPrecision(3))}%`;
  const text = x.map((_, step) => (faint ? name : `${name}<br>${riskValue.format(x[step])}: ${chance(y[Math.max(step, 1)])}`));
  return { x, y, text, name, mode: "lines", hoverinfo: "text" };
}

// Hundreds of curves are slow to draw, and none can be told from the next.
const MOST_FAINT_CURVES = 100;

function riskBand(curves) {
  const levels = Array.from({ length: 101 }, (_, step) => step / 100);
  const reached = levels.map((level) => curves.map(({ x, y }) => x.at(y.findIndex((chance) => chance >= level))));
  const [least, most] = [Math.min, Math.max].map((pick) => reached.map((values) => values.reduce((a, b) => pick(a, b))));
  return {
    x: [...least, ...most.reverse()], y: [...levels, ...[...levels].reverse()], name: `Range of ${curves.length} other designs`,
    mode: "lines", fill: "toself", fillcolor: FAINT, line: { width: 0 }, hoverinfo: "skip", legendrank: 2000,
  };
}

function riskFigure() {
  const [choice, highlight, others] = riskControls;
  const outcome = report.outcomes[choice?.value ?? 0];
  const coloured = emphasised(highlight).filter((row) => outcome.curves[row]);
  const rest = [...report.designs.keys()].filter((row) => outcome.curves[row] && !coloured.includes(row));

  const traces = coloured.map((row) => {
    const design = report.designs[row];
    const line = { color: colourOf(design), width: design.shortlisted ? 2.5 : 1.5, shape: "hv" };
    return { ...riskSteps(outcome.curves[row], nameOf(design)), line };
  });
  if (others?.checked && rest.length > MOST_FAINT_CURVES) {
    traces.unshift(riskBand(rest.map((row) => outcome.curves[row])));
  } else if (others?.checked && rest.length) {
    const lines = rest.map((row) => riskSteps(outcome.curves[row], plain(report.designs[row].id), true));
    traces.unshift(backdrop(lines, "Other designs", "hv"));
  }
  if (outcome.waitAndSee) {
    const name = outcome.waitAndSee.estimate ? "Wait and see (estimate)" : "Wait and see";
    traces.push({ ...riskSteps(outcome.waitAndSee, name), line: { color: INK, width: 1.5, dash: "3px,2px", shape: "hv" } });
  }

  // Unseen markers make Plotly pad the range, so that no curve runs along the edge of the chart.
  const ends = traces.flatMap(({ x }) => [x[0], x.at(-1)]);
  traces.push({ x: ends, y: ends.map(() => 0), mode: "markers", opacity: 0, hoverinfo: "skip", showlegend: false });

  const span = highlight?.value ? null : outcome.span;
  const side = { max: "right", min: "left" }[outcome.sense];
  document.getElementById("risk-reading").textContent = [
    side ? `Further ${side} is better.` : "The study does not say which side is better, so the curves give the chance of a value or less.",
    outcome.waitAndSee ? "The dotted curve is what knowing the scenario in advance would give." : "",
    span ? "A far value or a far curve lies beyond the chart." : "",
    outcome.curves.includes(null) ? `Designs whose ${outcome.name} has no value in some scenario are not drawn.` : "",
  ].join(" ");
  const chanceOf = outcome.sense === "min" ? "Chance of this or more" : "Chance of this or less";
  const yaxis = axis(chanceOf, { tickformat: ".0%", range: [-0.01, 1.02] });
  return { traces, layout: { xaxis: axis(outcome.title, span ? { range: [...span] } : {}), yaxis, showlegend: true } };
}

if (document.getElementById("risk-chart")) chart(document.getElementById("risk-chart"), riskFigure, riskControls);
