// A pipeline through @a2a-js/sdk's client, found by its card. Results are given back as A2A's JSON.
import { randomUUID } from "node:crypto";
import { SendMessageRequest, StreamResponse, Task } from "@a2a-js/sdk";
import { ClientFactory } from "@a2a-js/sdk/client";

export default class A2a {
  constructor({ url }) {
    this.client = new ClientFactory().createFromUrl(url);
  }

  async send(options) {
    return Task.toJSON(await (await this.client).sendMessage(request(options)));
  }

  async stream(options) {
    return collect((await this.client).sendMessageStream(request(options)));
  }

  /** Follow a task, and cancel it once the first frame has come. */
  async subscribeAndCancel({ id }) {
    const client = await this.client;
    const updates = client.resubscribeTask({ id });
    const { value: first } = await updates.next();
    const canceled = Task.toJSON(await client.cancelTask({ id }));
    return { canceled, updates: [StreamResponse.toJSON(first), ...(await collect(updates))] };
  }

  async get({ id }) {
    return (await this.client).getTask({ id }).then(Task.toJSON, (error) => ({ thrown: error.name }));
  }
}

function request({ text, configuration, ...ids }) {
  const message = { messageId: randomUUID(), role: "ROLE_USER", parts: [{ text }], ...ids };
  return SendMessageRequest.fromJSON({ message, configuration });
}

async function collect(updates) {
  const all = [];
  for await (const update of updates) all.push(StreamResponse.toJSON(update));
  return all;
}
