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
    if (task && type === "TaskFailed") task.failure = event;
    if (task && event.voice) visitOf(task, event.voice).apply(type, event, { position, shown }, Date.parse(timestamp));
  }
}

function visitOf({ visits }, voice) {
  if (!visits.has(voice.visit)) visits.set(voice.visit, new Visit(voice));
  return visits.get(voice.visit);
}

class Visit {
  status = "working";
  milliseconds = 0;
  tokens = 0;
  cues = new Map();
  #since = null;

  constructor(voice) {
    this.voice = voice;
    this.path = voice.path;
    this.name = voice.path.split("/").at(-1);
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
      case "TextDelta":
        return (cue(event.thought ? "thought" : "said", event.message_id).text += event.delta);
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

  #changed(kind, id, { position, shown }) {
    const key = `${kind} ${id}`;
    if (!this.cues.has(key)) this.cues.set(key, { key, kind, position, text: "", version: 0 });
    const cue = this.cues.get(key);
    cue.shown ||= shown;
    cue.version++;
    return cue;
  }
}
