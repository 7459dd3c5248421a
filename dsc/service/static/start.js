import { ask } from "./api.js";
import { alertBox, attempt, field, h, heading, redraw } from "./dom.js";
import { filePicker } from "./files.js";
import { whole } from "./words.js";

function exampleChoice({ examples }) {
  const groups = {};
  for (const example of examples) (groups[example.id.split("/")[0]] ??= []).push(example);
  const option = ({ id, title }) => h("option", { value: id }, title === id || !id.includes("/") ? title : `${title} (${id.split("/")[1]})`);
  const about = h("p", { class: "muted" }, examples[0]?.description);
  const onchange = (event) => (about.textContent = examples.find(({ id }) => id === event.target.value).description);
  const choice = h("select", { id: "example", name: "example", onchange },
    Object.entries(groups).map(([label, members]) => h("optgroup", { label }, members.map(option))));
  return h("fieldset", {}, field("Example", choice), about);
}

function uploadChoice({ models }, picker) {
  return h("fieldset", { hidden: true, disabled: true },
    picker.element,
    h("details", {},
      h("summary", {}, "Models on this server"),
      h("p", {}, "In the study file, give one of these as ", h("code", {}, "source"), " under ", h("code", {}, "[model]"), "."),
      h("pre", {}, models.join("\n"))));
}

function content(form, picker) {
  const body = new FormData();
  for (const [name, value] of new FormData(form)) {
    if (name === "options") value.split("\n").filter((line) => line.trim()).forEach((line) => body.append("option", line.trim()));
    else if (name !== "from" && value !== "") body.append(name, value);
  }
  if (form.elements.from.value === "upload") picker.addTo(body);
  return body;
}

function allowance({ seconds, memory_mb }) {
  const limits = [seconds && `${whole(seconds)} s`, memory_mb && `${whole(memory_mb)} MB of memory`].filter(Boolean);
  return limits.length > 0 && h("p", { class: "muted" }, `A study that passes ${limits.join(" or ")} is stopped with its work saved, and can be resumed.`);
}

function startForm(offer) {
  const picker = filePicker(offer);
  const sources = { example: exampleChoice(offer), upload: uploadChoice(offer, picker) };
  const button = h("button", { class: "primary" }, "Start the study");
  const alert = alertBox();
  const busy = h("span", { class: "muted", role: "status" });
  let key; // the same until the form changes, so that trying again after a lost answer makes no second study

  function onchange() {
    key = undefined;
    for (const [name, part] of Object.entries(sources)) part.hidden = part.disabled = form.elements.from.value !== name;
  }
  function onsubmit(event) {
    event.preventDefault();
    key ??= crypto.getRandomValues(new Uint32Array(4)).join("-");
    attempt(button, alert, async () => {
      const body = content(form, picker);
      busy.textContent = "Checking the study…";
      const study = await ask("studies", { method: "POST", body, headers: { "Idempotency-Key": key } })
        .finally(() => (busy.textContent = ""));
      location.hash = `#/studies/${study.id}`;
    });
  }
  const number = (name, min, max) => h("input", { id: name, name, type: "number", min, max, placeholder: "As in the study" });
  const form = h("form", { class: "start", onchange, onsubmit },
    h("fieldset", {},
      h("legend", {}, "Start from"),
      h("div", { class: "chips" }, [["example", "An example"], ["upload", "My own files"]].map(([value, text], place) =>
        h("label", { class: "pick" }, h("input", { type: "radio", name: "from", value, checked: !place }), text)))),
    Object.values(sources),
    h("h2", {}, "Optional settings"),
    field("Name", h("input", { id: "name", name: "name", maxlength: 200, placeholder: "As in the study" })),
    h("div", { class: "row fields top" },
      field("Scenarios", number("scenarios", 1, offer.limits.scenarios), "More give finer risk curves, and take longer."),
      field("Seed", number("seed", 0), "Another seed draws other scenarios.")),
    field("Model options", h("textarea", { id: "options", name: "options", rows: 2, spellcheck: "false" }), "One on each line, written as name = value."),
    allowance(offer.limits),
    alert,
    h("div", { class: "row" }, button, busy));
  return form;
}

export function startView() {
  const body = h("div", {}, h("p", { class: "muted" }, "Loading…"));
  const load = () => ask("catalogue").then(
    (offer) => redraw(body, startForm(offer)),
    (error) => redraw(body, h("p", { class: "alert", role: "alert" }, error.message), h("button", { id: "retry", onclick: load }, "Try again")));
  load();
  return h("div", {}, heading("New study"), body);
}
