// Approvals, questions and sign-ins, as forms.

import { byId, h } from "./dom.js";
import { dot, facts, isRecord, plain, safeLink } from "./widgets.js";

const QUESTIONS = ["clarification", "selection"];

export function inputCard({ asked, answer }, turn, conversation) {
  const { toolName, args = {} } = asked.metadata ?? {};
  const approval = asked.inputType === "confirmation";
  if (answer || !turn.open) {
    const verdict = answer?.metadata?.declined ? "Declined" : approval ? "Approved" : "Answered";
    const status = answer && !answer.metadata?.declined ? "completed" : "canceled";
    return h(
      "p.settled",
      dot(status),
      h("b", answer ? verdict : "Not answered"),
      (approval && toolName) || asked.prompt,
    );
  }

  const error = h("p.bad", { role: "alert" });
  const controls = h("fieldset");
  async function reply(makeBody) {
    try {
      const body = makeBody();
      controls.disabled = true;
      await conversation.answer(turn, asked.inputId, body);
      byId("message").focus();
    } catch (refusal) {
      error.textContent = refusal.message;
      controls.disabled = false;
    }
  }
  const field = approval ? { read: () => ({ approved: true }) } : fieldFor(schemaOf(asked), "Answer", true);
  const refusal = approval ? { value: { approved: false } } : { cancelled: true };
  controls.append(
    field.element ?? "",
    h(
      "p.actions",
      h("button.primary", approval ? "Approve" : "Answer"),
      h("button", { type: "button", onclick: () => reply(() => refusal) }, approval ? "Decline" : "Cancel"),
    ),
  );
  const onsubmit = (event) => {
    event.preventDefault();
    reply(() => ({ value: field.read() }));
  };
  return h(
    "form.card.input",
    { onsubmit, "aria-label": approval ? "Approval" : "Question" },
    h("p.question", asked.prompt),
    toolName &&
      !QUESTIONS.includes(asked.inputType) &&
      facts(asked.prompt.includes(toolName) ? {} : { tool: toolName }, args),
    asked.authUrl && h("p", safeLink(asked.authUrl, `Sign in at ${asked.provider}`)),
    controls,
    error,
  );
}

const SECRET = { type: "string", format: "password" };
const SIGN_INS = {
  oauth2: { type: "string", title: "The address that you came back to" },
  "api-key": { ...SECRET, title: "API key" },
  password: {
    properties: { username: { type: "string" }, password: SECRET },
    required: ["username", "password"],
  },
};

function schemaOf({ authType, options, schema, inputType }) {
  if (options) return { enum: options };
  return SIGN_INS[authType] ?? schema ?? (inputType === "clarification" ? { type: "string" } : {});
}

/** A control for a JSON Schema, as `{element, read}`. What has no control of its own is typed as JSON. */
function fieldFor(schema, name, required) {
  if (isRecord(schema.properties)) return group(schema);
  const { control, read, hint = "" } = controlFor(schema, required);
  return {
    element: h(
      "label.field",
      `${schema.title ?? name}${hint}`,
      control,
      h("small", plain(schema.description)),
    ),
    read: () => (control.value === "" ? undefined : read()),
  };
}

function group({ properties, required }) {
  const needs = (key) => Array.isArray(required) && required.includes(key);
  const fields = Object.entries(properties).map(([key, schema]) => [
    key,
    fieldFor(schema ?? {}, key, needs(key)),
  ]);
  return {
    element: h(
      "div",
      fields.map(([, field]) => field.element),
    ),
    read: () => Object.fromEntries(fields.map(([key, field]) => [key, field.read()])),
  };
}

function controlFor(schema, required) {
  const type = String(schema.type ?? schema.anyOf?.[0]?.type).toLowerCase();
  const choices = Array.isArray(schema.enum) ? schema.enum : type === "boolean" && [true, false];
  if (choices) {
    const word = (choice) => (typeof choice === "boolean" ? (choice ? "Yes" : "No") : plain(choice));
    const options = choices.map((choice, index) => h("option", { value: index }, word(choice)));
    const control = h("select", { required }, h("option", { value: "" }, "Choose…"), options);
    return { control, read: () => choices[control.value] };
  }
  if (type === "number" || type === "integer") {
    const control = h("input", { type: "number", required, step: type === "number" ? "any" : 1 });
    return { control, read: () => control.valueAsNumber };
  }
  if (type === "string") {
    // So that the browser does not fill in the console's own key, for a tool to get.
    const secret = schema.format === "password" && { type: "password", autocomplete: "new-password" };
    const control = h("input", { type: "text", required, ...secret });
    return { control, read: () => control.value };
  }
  const control = h("textarea", { required, rows: 3 });
  return { control, read: () => JSON.parse(control.value), hint: " (JSON)" };
}
