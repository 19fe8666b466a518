// A conversation through @ag-ui/client, and what a second HttpAgent makes of `/agui/connect`.
import { randomUUID } from "node:crypto";
import { HttpAgent } from "@ag-ui/client";

const held = ({ threadId, messages, state, pendingInterrupts }) => ({
  threadId,
  messages,
  state,
  interrupts: pendingInterrupts,
});

export default class AgUiHistory {
  constructor({ url, state, threadId }) {
    this.agent = new HttpAgent({ url, threadId, initialState: state });
  }

  /** Add a message, if one is given, and run. The other options are `runAgent`'s. */
  async run({ message, ...options }) {
    if (message) this.agent.addMessage({ id: randomUUID(), ...message });
    await this.agent.runAgent(options);
    return held(this.agent);
  }

  /** Open the thread on a new page. With `takeOver`, the conversation goes on from there. */
  async reload({ takeOver }) {
    const { url, threadId } = this.agent;
    const page = new HttpAgent({ url: url.replace("/agui", "/agui/connect"), threadId });
    await page.runAgent();
    if (takeOver) this.agent = Object.assign(page, { url });
    return held(page);
  }
}
