// Folds a context's Looopy frames into the turns of a chat. It holds only what a user is sent.

export class Turns {
  list = [];

  get last() {
    return this.list.at(-1);
  }

  apply(frame, position) {
    if (frame.kind === "context-rewound") {
      this.list = this.list.filter((turn) => turn.position < frame.to);
    } else if (frame.kind === "task-created" && !frame.parentTaskId) {
      this.list.push(new Turn(frame, position));
    } else {
      this.list.findLast((turn) => frame.taskId.startsWith(turn.id))?.apply(frame, position);
    }
  }
}

class Turn {
  status = "working";
  steps = new Map();
  /** Messages, thoughts, tool calls, inputs and artifacts, in order. */
  items = new Map();

  constructor({ taskId, metadata }, position) {
    this.id = taskId;
    this.position = position;
    this.message = metadata.message;
    this.runs = [metadata.runId];
  }

  get open() {
    return this.status === "working" || this.status.startsWith("waiting");
  }

  apply(frame, position) {
    const step = this.steps.get(frame.taskId);
    const { metadata = {} } = frame;
    const item = (type, id) => this.#changed(type, id, { position, speaker: step?.name, metadata });
    switch (frame.kind) {
      case "task-created":
        return this.steps.set(frame.taskId, {
          name: metadata.agentId,
          label: metadata.label ?? metadata.agentId,
          path: metadata.path,
          note: "",
          parts: new Map(),
        });
      case "task-status":
      case "task-complete":
        if (metadata.runId) this.runs.push(metadata.runId);
        return Object.assign(step ?? this, { status: frame.status ?? "completed", outcome: frame });
      case "content-delta":
        return (item("message", frame.messageId).text += frame.delta);
      case "content-complete":
        if (!frame.content) return this.items.delete(`message ${frame.messageId}`);
        return Object.assign(item("message", frame.messageId), {
          text: frame.content,
          finish: frame.finishReason,
        });
      case "thought-stream":
        if (metadata.replaced && !frame.content) return this.items.delete(`thought ${frame.thoughtId}`);
        if (metadata.replaced) item("thought", frame.thoughtId).text = "";
        return (Object.assign(item("thought", frame.thoughtId), { label: step?.label }).text += frame.content);
      case "tool-start":
        return Object.assign(item("tool", frame.toolCallId), { name: frame.toolName, args: frame.arguments });
      case "tool-progress":
        return (item("tool", frame.toolCallId).progress = frame);
      case "tool-complete":
        return Object.assign(item("tool", frame.toolCallId), { name: frame.toolName, outcome: frame });
      case "input-required":
      case "auth-required":
        return (item("input", frame.inputId).asked = frame);
      case "input-received":
      case "auth-completed":
        return (item("input", frame.inputId).answer = frame);
      case "file-write":
      case "dataset-write": {
        const artifact = item("artifact", frame.artifactId);
        artifact.about ??= frame;
        return (artifact.complete = frame.complete);
      }
      case "data-write":
        return Object.assign(item("artifact", frame.artifactId), { about: frame, complete: true });
      default:
        if (frame.transient && step) this.#note(step, frame);
    }
  }

  /** A step's note is made of parts, so that a message in it can be replaced. */
  #note(step, frame) {
    const key = frame.id ?? step.parts.size;
    const text = /-replace$/.test(frame.kind) ? frame.text : (step.parts.get(key) ?? "") + noteOf(frame);
    step.note = [...step.parts.set(key, text).values()].join("");
  }

  #changed(type, id, origin) {
    const key = `${type} ${id}`;
    if (!this.items.has(key)) this.items.set(key, { key, type, text: "", version: 0, ...origin });
    const item = this.items.get(key);
    item.version++;
    return item;
  }
}

function noteOf({ kind, delta, toolName, name }) {
  if (/(text|reasoning)-delta$/.test(kind)) return delta;
  if (/(text|reasoning)-end$/.test(kind)) return " ";
  if (kind.endsWith("tool-input-available")) return `Calls ${toolName}. `;
  return /-(file|data)$/.test(kind) ? `Made ${name}. ` : "";
}
