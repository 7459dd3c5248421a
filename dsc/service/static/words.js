import { h } from "./dom.js";

const STATES = { queued: "Waiting", running: "Running", stopping: "Stopping", done: "Done", stopped: "Stopped", failed: "Failed" };

export const badge = (state) => h("span", { class: `badge ${state}` }, STATES[state]);
export const isLive = (study) => ["queued", "running", "stopping"].includes(study.state);
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
export const whole = (count) => count.toLocaleString("en");

export function amount(value) {
  if (value == null) return "–";
  if (Math.abs(value) < 1e-9) return "0";
  return value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 5 });
}

export const percent = (share) =>
  share == null ? "–" : share > 0 && share < 1e-6 ? "<0.0001%"
  : share.toLocaleString("en", { style: "percent", maximumSignificantDigits: 3 });

export const criterionValue = (name, value) => (name.startsWith("risk(") ? percent(value) : amount(value));

export const policy = (design) =>
  [...Object.entries(design.policy).map(([name, value]) => `${name} = ${value}`), design.operation].filter(Boolean).join(", ");

export function subruns(study) {
  const total = Object.values(study.counts).reduce((sum, count) => sum + count, 0);
  return { done: total - (study.counts.pending ?? 0), total };
}

export function activity(study) {
  const { done, total } = subruns(study);
  if (study.state === "queued") return `Number ${study.position} in the queue. ${study.message}`;
  if (study.state !== "running") return study.message;
  if (!total) return "Building the model.";
  if (done < total || !study.evaluations) return `Searching for designs: ${whole(done)} of ${whole(total)} solves.`;
  return `Testing ${whole(study.candidates)} designs in every scenario: ${Math.floor((100 * study.evaluated) / study.evaluations)}%.`;
}
