// The launch form: validates input while it is typed, uploads files when they are chosen, and requests forecasts.

import { updatePanels } from "../ui/dom.js";
import { toast } from "../ui/toast.js";

const TYPING_MS = 250;
const UPLOAD = "upload:";
const UPLOAD_FIELDS = ["csrf", "source", "variant", "own_variant", "variant_file", "plies", "engine.name", "base.name"]; // they say how to store a file

const form = document.getElementById("launch");
const field = (name) => form.elements.namedItem(name);
const plan = document.getElementById("plan"); // only a tune's form has one
const area = form.querySelector("textarea[data-file]"); // for the text of a file, in the kinds that take one
let typing;
let bookFile; // the last book that was uploaded, which is cut again if the plies change

function fieldsWithoutFiles() {
  const data = new FormData(form);
  for (const name of [...data.keys()].filter((name) => name.startsWith(UPLOAD))) data.delete(name);
  return data;
}

async function post(path, body) {
  const reply = await fetch(path, { method: "POST", body });
  if (reply.status === 401) throw new Error("Your login has ended. Log in again in another tab, then reload this one.");
  if (!reply.ok) throw new Error(reply.status === 413 ? "That is too large." : "The server refused. Try again.");
  return reply;
}

/** Makes a function that updates panels from the form. Large files parse slowly, so it sends one request at a time. */
function refresher(path) {
  let busy = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (busy) return;
    busy = true;
    try {
      while (wanted) {
        wanted = false;
        updatePanels(await (await post(path, fieldsWithoutFiles())).text());
      }
    } catch (error) {
      toast(error.message, 5);
    }
    busy = false;
  };
}

const check = refresher("/launch/preview");
const forecast = refresher("/launch/plan");

function preview() {
  check();
  if (plan?.childElementCount) forecast();
}

async function upload(input, file = input.files[0]) {
  const name = input.name.slice(UPLOAD.length);
  const status = input.nextElementSibling;
  const setStatus = (text, className = "") => Object.assign(status, { textContent: text, className });
  if (!file) return setStatus("");
  const data = new FormData();
  for (const part of UPLOAD_FIELDS) data.set(part, field(part)?.value ?? "");
  data.set(input.name, file);
  if (name === "book") bookFile = file;
  setStatus("Uploading…");
  try {
    const answer = await (await post("/launch/upload", data)).json();
    if (answer.problem) throw new Error(answer.problem);
    const { value, description } = answer[name];
    const target = field(name);
    if (target.options && ![...target.options].some((option) => option.value === value)) {
      target.add(new Option(description, value));
    }
    target.value = value;
    if (name === "book") field("cut_book").value = `${value} ${data.get("plies").trim()}`;
    input.value = "";
    setStatus(description);
    preview();
  } catch (error) {
    setStatus(error.message, "problem"); // the file stays chosen, so the launch is refused rather than made without it
  }
}

/** A bench that was filled in from an earlier run holds only for that run's commit. */
function forgetBench(side) {
  const [bench, earlier] = [field(`${side}.bench`), field(`earlier.${side}.bench`)];
  if (bench.value === earlier.value) bench.value = "";
  earlier.value = "";
}

function selectLine(number) {
  const lines = area.value.split("\n");
  const start = lines.slice(0, number - 1).reduce((length, line) => length + line.length + 1, 0);
  area.focus();
  area.setSelectionRange(start, start + (lines[number - 1]?.length ?? 0));
  area.scrollTop = (number - 3) * parseFloat(getComputedStyle(area).lineHeight);
}

form.addEventListener("input", ({ target }) => {
  if (target.type === "file") return upload(target);
  if (target === area) field(UPLOAD + area.name).value = ""; // what is typed replaces a file that was refused
  if (target.name === "book") bookFile = undefined;
  if (target.name === "source") {
    field("book").options[0].text = target.value === "referee" ? "None" : "Built in";
    if (bookFile) upload(field(`${UPLOAD}book`), bookFile); // a referee's book is read as plain lines
  }
  if (target.name?.endsWith(".git.commit")) forgetBench(target.name.split(".")[0]);
  clearTimeout(typing);
  typing = setTimeout(preview, TYPING_MS);
});

field("plies").addEventListener("change", () => bookFile && upload(field(`${UPLOAD}book`), bookFile));

form.addEventListener("click", (event) => {
  const link = event.target.closest("[data-line]");
  if (!link) return;
  event.preventDefault();
  selectLine(Number(link.dataset.line));
});

// Enter in one of the forecast's fields asks for the forecast, and doesn't launch.
document.getElementById("planner")?.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || !event.target.matches("input")) return;
  event.preventDefault();
  forecast();
});
document.getElementById("make-plan")?.addEventListener("click", forecast);

// A second click during the request would launch the run twice.
const submit = document.getElementById("submit");
form.addEventListener("submit", () => (submit.disabled = true));
addEventListener("pageshow", () => (submit.disabled = false));
