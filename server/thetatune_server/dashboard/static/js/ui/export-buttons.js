// The copy buttons of a run's exports. What was copied is shown below them, with its warnings.

import { copy } from "./clipboard.js";
import { toast } from "./toast.js";

const MOST_SHOWN = 20_000; // characters

export function enableExports(section) {
  section.addEventListener("change", ({ target }) => {
    for (const link of section.querySelectorAll("a[download]")) {
      const url = new URL(link.href);
      if (target.value) url.searchParams.set("lean", target.value);
      else url.searchParams.delete("lean");
      link.href = url;
    }
    document.getElementById("exported").hidden = true;
  });
  section.addEventListener("click", async ({ target }) => {
    const link = target.closest("li")?.querySelector("a[download]");
    const control = target.closest("a, button");
    if (!link || !control) return;
    try {
      // The browser handles a download itself, so this fetch is only for its warnings. The CSV history has none.
      if (control === link && link.closest("li").dataset.format === "csv") return;
      const text = await fetchAndShow(link.href);
      if (control !== link) await copy(text);
    } catch (error) {
      toast(error.cause ?? "The server didn't send the export. Try again.", 5);
    }
  });
}

async function fetchAndShow(url) {
  const reply = await fetch(url);
  if (!reply.ok) throw new Error(reply.statusText, { cause: (await reply.json()).detail });
  const text = await reply.text();
  const warnings = reply.headers.get("Thetatune-Warning")?.split(", ").map(decodeURIComponent) ?? [];
  const box = document.getElementById("exported");
  box.hidden = false;
  box.querySelector("pre").textContent = text.length > MOST_SHOWN ? `${text.slice(0, MOST_SHOWN)}\n…` : text;
  box.querySelector(".notice").hidden = !warnings.length;
  box.querySelector(".notice div").textContent = warnings.join("\n");
  return text;
}
