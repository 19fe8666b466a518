// The page is drawn only from the conversation's stream, which begins at the first event. So a reload, a
// dropped connection and a second tab all work the same way. Text goes in as text nodes, and never as HTML.

const pipeline = document.querySelector("meta[name=pipeline]").content;
const log = document.querySelector("main");
const form = document.querySelector("form");
const [input, button] = form.elements;
const notice = document.querySelector("[role=alert]");

// The conversation's id is kept in the address. The server stores nothing until the first message.
if (!location.hash) history.replaceState(null, "", `#${crypto.randomUUID()}`);
const contextId = location.hash.slice(1);
addEventListener("hashchange", () => location.reload());

const steps = new Map();
const replies = new Map();
const questions = new Map();

function addLine(kind, text = "") {
  const line = log.appendChild(document.createElement("p"));
  line.className = kind;
  line.textContent = text;
  return line;
}

function reply(messageId) {
  if (!replies.has(messageId)) replies.set(messageId, addLine("reply"));
  return replies.get(messageId);
}

function setStatus(taskId, status) {
  if (steps.has(taskId)) steps.get(taskId).dataset.status = status;
  else button.disabled = status === "working";
}

const handlers = {
  "task-created"({ taskId, parentTaskId, metadata }) {
    if (parentTaskId) return steps.set(taskId, addLine("step", metadata.label ?? metadata.agentId));
    if (metadata.message) addLine("user", metadata.message.content);
  },
  "task-status"({ taskId, status, message }) {
    setStatus(taskId, status);
    if (steps.has(taskId) || !["failed", "canceled"].includes(status)) return;
    questions.clear();
    addLine("error", message ?? "Stopped.");
  },
  "task-complete": ({ taskId }) => setStatus(taskId, "done"),
  "content-delta": ({ messageId, delta }) => reply(messageId).append(delta),
  // The pieces were a preview, and this is the reply.
  "content-complete": ({ messageId, content }) => reply(messageId).replaceChildren(content),
  "input-required"({ taskId, inputId, prompt }) {
    questions.set(inputId, `tasks/${taskId}/inputs/${inputId}`);
    addLine("question", prompt);
  },
  "input-received": ({ inputId }) => questions.delete(inputId),
};

const stream = new EventSource(`${pipeline}/contexts/${encodeURIComponent(contextId)}/stream`);
for (const [kind, handle] of Object.entries(handlers)) {
  stream.addEventListener(kind, (event) => handle(JSON.parse(event.data)));
}
stream.onopen = () => (notice.textContent = "");
stream.onerror = () => (notice.textContent = `Cannot follow the conversation at ${pipeline}.`);

// With this `Accept` the reply is only a receipt, and the events come on the stream above.
async function post(path, body) {
  const headers = { Accept: "application/json", "Content-Type": "application/json" };
  const response = await fetch(`${pipeline}/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error((await response.json()).detail);
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const [question] = questions.values();
  const text = input.value;
  input.value = notice.textContent = "";
  try {
    if (question) await post(question, { value: text });
    else await post("tasks", { contextId, message: { role: "user", content: text } });
  } catch (error) {
    input.value = text;
    notice.textContent = error.message;
  }
});
