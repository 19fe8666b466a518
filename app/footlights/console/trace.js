// Folds an operator's trace into tasks, their visits to nodes, and the cues of each: all that it said and did.

export class Trace {
  tasks = new Map();

  apply({ taskId, type, event, position, timestamp, shown }) {
    if (type === "Rewound") {
      for (const task of this.tasks.values()) task.rewound ||= task.position >= event.to;
    } else if (type === "TaskStarted") {
      const text = event.message?.parts.filter((part) => typeof part === "string").join("\n");
      this.tasks.set(taskId, { id: taskId, position, text, visits: new Map() });
    }
    const task = this.tasks.get(taskId);
    if (!task) return;
    if (type === "TaskFailed") task.failure = event;
    if (!event.voice) return;
    const place = { position, shown, subject: subjectOf(event) };
    if (event.voice.released && release(task, place)) return;
    visitOf(task, event.voice, position).apply(type, event, place, Date.parse(timestamp));
  }
}

const nameOf = (voice) => voice.path.split("/").at(-1);

const subjectOf = (event) =>
  event.artifact_id ??
  event.artifact?.id ??
  event.call_id ??
  event.message_id ??
  JSON.stringify(event.values);

/** What a fallback held back is repeated when it succeeds. That changes who got a cue, and makes no new one. */
function release({ visits }, { subject, shown }) {
  const cues = [...visits.values()].flatMap((visit) => [...visit.cues.values()]);
  const held = subject && cues.findLast((cue) => cue.subject === subject);
  if (held) Object.assign(held, { shown: held.shown || shown, version: held.version + 1 });
  return Boolean(held);
}

function visitOf({ visits }, voice, position) {
  if (!visits.has(voice.visit)) visits.set(voice.visit, new Visit(voice, position));
  return visits.get(voice.visit);
}

class Visit {
  status = "working";
  milliseconds = 0;
  tokens = 0;
  cues = new Map();
  #since = null;

  constructor(voice, position) {
    this.position = position;
    this.voice = voice;
    this.path = voice.path;
    this.name = nameOf(voice);
  }

  apply(type, event, place, time) {
    const cue = (kind, id = place.position) => this.#changed(kind, id, place);
    switch (type) {
      case "NodeStarted":
        this.#since = time;
        return (this.status = "working");
      case "NodeFinished":
        this.milliseconds += time - (this.#since ?? time);
        this.#since = null;
        return (this.status = event.outcome);
      case "ModelUsed":
        return (this.tokens += event.total_tokens);
      case "TextDelta": {
        const words = cue(event.thought ? "thought" : "said", event.message_id);
        words.source = event.voice.source && nameOf(event.voice.source);
        return (words.text += event.delta);
      }
      case "TextReplaced":
        return (cue(event.thought ? "thought" : "said", event.message_id).text = event.text ?? "");
      case "ToolCalled":
        return Object.assign(cue("called", event.call_id), { name: event.name, args: event.args });
      case "ToolReturned":
        return Object.assign(cue("called", event.call_id), { name: event.name, outcome: event });
      case "StateChanged":
        return (cue("set").values = event.values);
      case "DataWritten":
        return (cue("made").values = { [event.name]: event.data });
      case "ArtifactStored":
        return (cue("made").text = event.artifact.name);
      case "Signal":
        if (event.name === "branch-selected") cue("chose").values = event.data;
    }
  }

  #changed(kind, id, { position, shown, subject }) {
    const key = `${kind} ${id}`;
    if (!this.cues.has(key)) this.cues.set(key, { key, kind, position, subject, text: "", version: 0 });
    const cue = this.cues.get(key);
    cue.shown ||= shown;
    cue.version++;
    return cue;
  }
}
