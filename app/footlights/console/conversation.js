// One conversation: what can be asked of it, and the streams that keep its turns and its trace up to date.

import { ApiError, STREAM, events, fetchJson, follow, newId, postTask, request, route } from "./api.js";
import { Trace } from "./trace.js";
import { Turns } from "./turns.js";

export class Conversation extends EventTarget {
  id = null;
  turns = new Turns();
  trace = new Trace();
  /** What went wrong last, in words for the user. */
  trouble = "";
  offline = false;
  #sending = false;
  #traceRefused = false;

  constructor(pipeline) {
    super();
    this.base = route`pipelines/${pipeline.name}/`;
    this.operator = pipeline.operator;
  }

  get busy() {
    return this.#sending || this.turns.last?.status === "working";
  }

  get path() {
    return this.base + route`contexts/${this.id}/`;
  }

  /** The streams begin at the first frame, so a reload needs nothing else. */
  open(id) {
    this.id = id;
    // Without its id, the next message begins a new conversation.
    const refused = (error) =>
      this.#change({ id: null, turns: new Turns(), trouble: error.message, offline: false });
    const connected = (up) => {
      if (up && this.offline) this.dispatchEvent(new Event("reconnect"));
      this.#change({ offline: !up });
    };
    this.trace = new Trace();
    follow(`${this.path}stream`, this.#into(this.turns), connected).catch(refused);
    if (this.operator) this.#followTrace();
    this.dispatchEvent(new Event("open"));
  }

  #into(model) {
    return (frame, position) => {
      model.apply(frame, position);
      this.#change();
    };
  }

  /** A conversation has no trace until its first message. */
  #followTrace() {
    this.#traceRefused = false;
    follow(`${this.path}trace`, this.#into(this.trace)).catch((error) => {
      this.#traceRefused = true;
      this.#change({ trouble: error.message });
    });
  }

  send(content) {
    return this.#attempt(async () => {
      const body = { contextId: this.id ?? undefined, message: { role: "user", content } };
      const { contextId } = await postTask(`${this.base}tasks`, body);
      if (!this.id) this.open(contextId);
      else if (this.#traceRefused) this.#followTrace();
    });
  }

  stop() {
    return this.#attempt(() => this.#post(route`tasks/${this.turns.last.id}/cancel`));
  }

  retry(turn) {
    return this.#attempt(() => this.#post(route`tasks/${turn.id}/retry`));
  }

  /** Rejects if the answer is refused, so that its form can say why. */
  answer(turn, inputId, body) {
    return this.#post(route`tasks/${turn.id}/inputs/${inputId}`, body);
  }

  /** Only AG-UI can rewind. The run is left once it has begun, since the context's stream brings the rest. */
  regenerate(message) {
    return this.#attempt(async () => {
      const body = { threadId: this.id, runId: newId(), messages: [{ ...message, role: "user" }] };
      const response = await request(`${this.base}agui?on_disconnect=continue`, { body, headers: STREAM });
      for await (const { data } of events(response)) {
        const first = JSON.parse(data);
        if (first.type === "RUN_ERROR") throw new ApiError(first.message);
        break;
      }
    });
  }

  #post(path, body) {
    return fetchJson(this.base + path, { method: "POST", body });
  }

  /** Resolves to whether it worked. */
  async #attempt(work) {
    this.#sending = true;
    this.#change({ trouble: "" });
    try {
      await work();
      return true;
    } catch (error) {
      this.trouble = error.message;
      return false;
    } finally {
      this.#sending = false;
      this.#change();
    }
  }

  #change(fields) {
    Object.assign(this, fields);
    this.dispatchEvent(new Event("change"));
  }
}
