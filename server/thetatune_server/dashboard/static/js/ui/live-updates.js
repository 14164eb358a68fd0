// Keeps a page's panels up to date. The page's query says what they show, and links and forms
// marked `data-query` change it without a reload.

import { updatePanels } from "./dom.js";
import { toast } from "./toast.js";

const TYPING_MS = 200;
const BACKOFF_FACTOR = 10; // wait this many times as long as an update took, so a busy server gets fewer requests

export class LiveUpdates {
  #root = document.querySelector("[data-live]");
  #version = this.#root.dataset.version;
  #options;
  #timer;
  #busy = false;
  #queryChanged = false;
  #failing = false;

  /**
   * `interval()` returns the milliseconds between updates. `extras()` returns extra query parameters for an update.
   * `updated()` is awaited after the panels have changed.
   */
  constructor(options) {
    this.#options = { extras: () => ({}), updated: () => {}, ...options };
    this.#followQuery();
    document.addEventListener("visibilitychange", () => this.#update());
    this.#timer = setTimeout(() => this.#update(), this.#options.interval());
  }

  async #update() {
    clearTimeout(this.#timer);
    if (this.#busy || document.hidden) return;
    this.#busy = true;
    const began = performance.now();
    let keepPolling = true;
    try {
      keepPolling = await this.#fetchPanels();
    } catch (error) {
      this.#version = "";
      this.#failing = true;
      const cause = error.cause === 429 ? "limits your requests for now" : "doesn't answer";
      toast(`The server ${cause}. This page shows what it last knew.`, Infinity);
    }
    this.#busy = false;
    const backoff = Math.min(BACKOFF_FACTOR * (performance.now() - began), 30_000);
    const wait = this.#queryChanged ? 0 : Math.max(this.#options.interval(), backoff, this.#failing ? 5000 : 0);
    if (keepPolling) this.#timer = setTimeout(() => this.#update(), wait);
  }

  async #fetchPanels() {
    const query = new URLSearchParams(location.search);
    if (!this.#queryChanged) {
      for (const part of Object.entries({ ...this.#options.extras(), version: this.#version })) query.set(...part);
    }
    this.#queryChanged = false;
    const reply = await fetch(`${this.#root.dataset.live}?${query}`);
    if (reply.status === 401 || reply.status === 404) {
      toast(reply.status === 401 ? "Your login has ended. Reload the page." : "This run has been deleted.", Infinity);
      return false;
    }
    if (!reply.ok) throw new Error(reply.statusText, { cause: reply.status });
    if (reply.status !== 204) {
      updatePanels(await reply.text());
      await this.#options.updated();
    }
    this.#version = reply.headers.get("Thetatune-Version");
    if (this.#failing) toast("The server is back.");
    this.#failing = false;
    return true;
  }

  #show(query) {
    history.replaceState(null, "", query.size ? `?${query}` : location.pathname);
    this.#queryChanged = true;
    this.#update();
  }

  #followQuery() {
    this.#root.addEventListener("click", (event) => {
      const link = event.target.closest("a[data-query]");
      if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      this.#show(new URLSearchParams(link.search));
    });
    for (const form of this.#root.querySelectorAll("form[data-query]")) {
      let typing;
      form.addEventListener("submit", (event) => event.preventDefault());
      form.addEventListener("input", () => {
        clearTimeout(typing);
        typing = setTimeout(() => this.#show(queryWith(form)), TYPING_MS);
      });
    }
  }
}

function queryWith(form) {
  const query = new URLSearchParams(location.search);
  for (const name of ["page", ...[...form.elements].map((field) => field.name)]) query.delete(name);
  for (const [name, value] of new FormData(form)) {
    if (value) query.set(name, value);
  }
  return query;
}
