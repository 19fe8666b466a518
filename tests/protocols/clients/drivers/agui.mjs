// One conversation through @ag-ui/client's HttpAgent.
import { randomUUID } from "node:crypto";
import { HttpAgent } from "@ag-ui/client";
import { HttpAgent as LegacyAgent } from "ag-ui-client-0";
import { Network } from "../network.mjs";

export default class AgUi {
  /** With `legacy`, it is the last 0.x client. */
  constructor({ url, state, legacy }) {
    this.agent = new (legacy ? LegacyAgent : HttpAgent)({ url, initialState: state });
  }

  /** A new turn. */
  say({ text, ...options }) {
    this.agent.addMessage({ id: randomUUID(), role: "user", content: text });
    this.runId = randomUUID();
    return this.run(options);
  }

  /** Run the current turn, and report what the client is left with. `cancelOn` is a type of event. */
  async run({ headers = {}, dropAfter, cancelOn }) {
    const { agent, runId } = this;
    const network = new Network({ dropAfter });
    Object.assign(agent, { headers, fetch: network.fetch });
    const report = { errors: [], outcome: null, thrown: null };
    let taskId, cancelling;
    const subscriber = {
      onEvent: ({ event }) => {
        if (event.type === "RUN_STARTED") taskId = event.metadata?.taskId;
        if (event.type === cancelOn) cancelling ??= this.#cancel(taskId);
      },
      onRunErrorEvent: ({ event }) => void report.errors.push(event),
      onRunFinishedEvent: ({ outcome }) => void (report.outcome = outcome),
    };
    await agent.runAgent({ runId }, subscriber).catch((error) => (report.thrown = String(error)));
    await cancelling;
    const { received, lastEventId, dropped } = network;
    return { ...report, messages: agent.messages, state: agent.state, received, lastEventId, dropped };
  }

  async #cancel(taskId) {
    const response = await fetch(new URL(`tasks/${taskId}/cancel`, this.agent.url), { method: "POST" });
    const body = await response.text();
    if (!response.ok) throw new Error(`Cancelling answered ${response.status}: ${body}`);
  }
}
