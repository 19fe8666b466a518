// One page of a CopilotKit app: @copilotkit/core, talking over HTTP to @copilotkit/runtime, which calls the gateway.
// It changes globals, so give it a Node process of its own.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { HttpAgent } from "@ag-ui/client";
import { z } from "zod";

// Read as the packages load, hence the late imports.
process.env.COPILOTKIT_TELEMETRY_DISABLED = "true";
const { CopilotRuntime } = await import("@copilotkit/runtime/v2");
const { createCopilotNodeListener } = await import("@copilotkit/runtime/v2/node");
const { CopilotKitCore } = await import("@copilotkit/core");

// The core contacts its runtime only in a browser.
globalThis.window = {};

export default class CopilotKit {
  #handled = [];
  #errors = [];

  /** Each of `tools` is `{name, result}`, and takes a `colour`. */
  async load({ url, tools = [], context = [], a2ui }) {
    const runtime = new CopilotRuntime({
      agents: { default: new HttpAgent({ url }) },
      a2ui,
      identifyUser: () => ({ id: "user", name: "user" }),
    });
    const server = createServer(createCopilotNodeListener({ runtime, basePath: "/api/copilotkit" }));
    await once(server.listen(0, "127.0.0.1").unref(), "listening");

    this.core = new CopilotKitCore({
      runtimeUrl: `http://127.0.0.1:${server.address().port}/api/copilotkit`,
      tools: tools.map(({ name, result }) => ({
        name,
        parameters: z.object({ colour: z.string() }),
        handler: async (args) => (this.#handled.push(args), result),
      })),
    });
    this.core.subscribe({ onError: ({ error }) => void this.#errors.push(error.message) });
    for (const item of context) this.core.addContext(item);
    while (!(this.agent = this.core.getAgent("default"))) await this.#next("onAgentsChanged");
  }

  /** `stopAt` is a text: Stop is pressed once the reply holds it. */
  async say({ text, state, stopAt }) {
    const { agent, core } = this;
    if (state) agent.setState(state);
    agent.addMessage({ id: randomUUID(), role: "user", content: text });
    const watching = agent.subscribe({
      onMessagesChanged: ({ messages }) => {
        if (!stopAt || !messages.at(-1).content?.includes(stopAt)) return;
        stopAt = null;
        core.stopAgent({ agent });
      },
    });
    return this.#run().finally(watching.unsubscribe);
  }

  /** What `useInterrupt`'s `resolve` does. */
  resolve({ payload }) {
    const resume = this.agent.pendingInterrupts.map(({ id }) => ({ interruptId: id, status: "resolved", payload }));
    return this.#run({ resume });
  }

  /** Drop all that follows the last user message, and run again. */
  regenerate() {
    const { messages } = this.agent;
    this.agent.setMessages(messages.slice(0, messages.findLastIndex(({ role }) => role === "user") + 1));
    return this.#run();
  }

  async suggest() {
    this.core.addSuggestionsConfig({ instructions: "Be brief.", available: "always" });
    const finished = this.#next("onSuggestionsFinishedLoading");
    this.core.reloadSuggestions("default");
    await finished;
    return this.core.getSuggestions("default").suggestions;
  }

  async #run(options) {
    await this.core.runAgent({ agent: this.agent, ...options });
    const { threadId, messages, state, pendingInterrupts: interrupts } = this.agent;
    return { threadId, messages, state, interrupts, handled: this.#handled, errors: this.#errors };
  }

  #next(event) {
    return new Promise((resolve) => {
      const { unsubscribe } = this.core.subscribe({ [event]: () => (unsubscribe(), resolve()) });
    });
  }
}
