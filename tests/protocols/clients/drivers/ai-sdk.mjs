// One conversation through the `ai` package's AbstractChat, which `useChat` wraps.
import {
  AbstractChat,
  DefaultChatTransport,
  lastAssistantMessageIsCompleteWithApprovalResponses,
  lastAssistantMessageIsCompleteWithToolCalls,
  validateUIMessages,
} from "ai";
import { Network } from "../network.mjs";

/** What React's state is to `useChat`. */
class State {
  status = "ready";
  error = undefined;
  constructor(messages) {
    this.messages = messages;
  }
  snapshot = (value) => structuredClone(value);
  pushMessage = (message) => void (this.messages = [...this.messages, this.snapshot(message)]);
  popMessage = () => void (this.messages = this.messages.slice(0, -1));
  replaceMessage = (index, message) => void (this.messages = this.messages.with(index, this.snapshot(message)));
}

const MOST_REQUESTS = 5;

export default class AiSdk {
  /** `outputs` holds what the client's tools give, by name. Any other call is left for `output`. */
  constructor({ api, id, body, messages = [], outputs = {} }) {
    this.chat = new AbstractChat({
      id,
      state: new State(messages),
      transport: new DefaultChatTransport({ api, body, fetch: (...args) => this.#fetch(...args) }),
      sendAutomaticallyWhen: (chat) =>
        lastAssistantMessageIsCompleteWithToolCalls(chat) || lastAssistantMessageIsCompleteWithApprovalResponses(chat),
      onToolCall: ({ toolCall: { toolName, toolCallId } }) => {
        this.report.ran.push(toolName);
        if (toolName in outputs) this.chat.addToolOutput({ tool: toolName, toolCallId, output: outputs[toolName] });
      },
      onData: (part) => {
        this.report.data.push(part);
        if (part.type === this.stopOn) this.chat.stop();
      },
      onFinish: ({ finishReason }) => void (this.report.finishReason = finishReason),
    });
  }

  /** Call one of the chat's methods, wait for the requests that it sets off, and report what is left. */
  async do({ action, argument, dropAfter, stopOn }) {
    const { chat } = this;
    this.report = { ran: [], data: [], requests: 0, finishReason: null };
    Object.assign(this, { network: new Network({ dropAfter }), stopOn });
    await chat[action](argument ?? undefined);
    do await new Promise((resolve) => setTimeout(resolve, 5));
    while (chat.status === "submitted" || chat.status === "streaming");
    const { id, messages, status, error } = chat;
    const finished = messages.filter((message) => message.parts.length);
    if (finished.length) await validateUIMessages({ messages: finished });
    return { ...this.report, id, messages, status, error: error?.message ?? null, received: this.network.received };
  }

  #fetch(url, init) {
    if (++this.report.requests > MOST_REQUESTS) throw new Error("The client is sending in a loop.");
    return this.network.fetch(url, init);
  }
}
