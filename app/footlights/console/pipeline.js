// A pipeline's description, and under --dev the overrides that change it.

import { fetchJson, route } from "./api.js";

const SPEAKERS = ["agent", "custom", "function"];

/** As opposed to groups and routes, which only arrange others. */
export const isSpeaker = (kind) => SPEAKERS.includes(kind);

export class Pipeline extends EventTarget {
  /** Differs whenever the graph would. */
  version = "";
  trouble = "";
  #saving = Promise.resolve();

  constructor(name) {
    super();
    this.name = name;
    this.base = route`pipelines/${name}`;
  }

  node(path) {
    return this.nodes.find((node) => node.path === path);
  }

  async load() {
    const { description, policy, nodes, edges, loops, warnings, operator, dev } = await fetchJson(this.base);
    const overrides = dev ? await fetchJson(`${this.base}/overrides`) : null;
    Object.assign(this, { description, policy, nodes, edges, loops, warnings, operator, dev, overrides });
    this.version = JSON.stringify([nodes, edges, loops, warnings]);
    this.dispatchEvent(new Event("change"));
    return this;
  }

  /** An empty mode or policy goes back to what the pipeline was written with. */
  setMode(path, mode) {
    this.#override(({ policy, nodes }) => ({ policy, nodes: { ...nodes, [path]: mode || undefined } }));
  }

  setPolicy(policy) {
    this.#override(({ nodes }) => ({ policy: policy || null, nodes }));
  }

  reset() {
    this.#override(() => ({}));
  }

  /** One at a time, since each builds on the last. */
  #override(change) {
    this.#saving = this.#saving.then(async () => {
      try {
        await fetchJson(`${this.base}/overrides`, { method: "PUT", body: change(this.overrides) });
        this.trouble = "";
        await this.load();
      } catch (error) {
        this.trouble = error.message;
        this.dispatchEvent(new Event("change"));
      }
    });
  }
}
