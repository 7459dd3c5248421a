// Choosing what to upload: some files, or a folder with those inside it.
import { field, h, redraw, select } from "./dom.js";
import { whole } from "./words.js";

const TAKEN = /\.(py|xls[xm]?|ods|(toml|csv|tsv|txt|json|(core?|s?mps|time?|sto|stoch?|sce)(\.\w+)?)(\.gz)?)$/i;
const HIDDEN = /(^|\/)([.~]|__pycache__\/)/;
const NO_INPUT = /(?<=\/)(run\.sqlite|pyvenv\.cfg)$/; // marks a folder of results, or a Python environment
const MOST_SHOWN = 12;

// macOS may spell an accent as a letter and a mark, which nobody types into a model.
const named = (file) => ({ file, path: (file.webkitRelativePath.replace(/^[^/]*\//, "") || file.name).normalize() });

function inputsAmong(files, anyKind) {
  const others = files.filter(({ path }) => NO_INPUT.test(path)).map(({ path }) => path.replace(NO_INPUT, ""));
  return files.filter(({ path }) => !HIDDEN.test(path) && !others.some((other) => path.startsWith(other)) && (anyKind || TAKEN.test(path)));
}

function listed(files) {
  const paths = files.map(({ path }) => path).sort();
  return paths.slice(0, MOST_SHOWN).join(", ") + (paths.length > MOST_SHOWN ? ` and ${whole(paths.length - MOST_SHOWN)} more` : "");
}

export function filePicker({ allow_code, limits }) {
  let chosen = [];
  const summary = h("div", { id: "chosen", role: "status" });
  const files = h("input", { id: "files", type: "file", multiple: true, onchange });
  const folder = h("input", { id: "folder", type: "file", webkitdirectory: true, onchange });

  function onchange({ target }) {
    (target === files ? folder : files).value = "";
    const all = [...target.files].map(named);
    chosen = target === files ? all : inputsAmong(all, allow_code);
    const sent = new Set(chosen);
    const left = all.filter((each) => !sent.has(each));
    const studies = chosen.map(({ path }) => path).filter((path) => /^[^/]*\.toml$/i.test(path)).sort();
    redraw(summary,
      chosen.length > 0 && h("p", {}, `To be sent: ${listed(chosen)}`),
      left.length > 0 && h("small", {}, `Left out: ${listed(left)}`),
      studies.length > 1 && field("Study file", select({ id: "study", name: "study" }, studies.map((path) => [path, path]), "study.toml")));
  }

  function addTo(body) {
    if (!chosen.length) throw new Error("Choose the study's files, or a folder that holds them.");
    if (chosen.reduce((bytes, { file }) => bytes + file.size, 0) > limits.upload_mb * 1e6)
      throw new Error(`The files exceed this server's limit of ${whole(limits.upload_mb)} MB.`);
    for (const { file, path } of chosen) body.append("files", file, path);
  }

  const kinds = allow_code ? "A study file (.toml) with its model and tables" : "A study file (.toml) with its tables";
  const element = h("div", {},
    field("Files", files, `${kinds}, or SMPS files. Choose them all at once, up to ${whole(limits.upload_mb)} MB.`),
    field("Or a folder", folder, "The one that holds the study file. Its subfolders are sent too."),
    summary);
  return { element, addTo };
}
