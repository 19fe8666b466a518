// The network between a client and the server: it records an event stream, and can cut it.

/** `fetch` passes bytes on unchanged, a frame at a time. It fails like a lost connection once `dropAfter` is met. */
export class Network {
  received = "";
  lastEventId = null;
  dropped = false;
  #frames = 0;

  /** `dropAfter` is a number of frames, or a text that the last frame holds. */
  constructor({ dropAfter } = {}) {
    this.dropAfter = dropAfter;
  }

  fetch = async (url, init) => {
    const response = await fetch(url, init);
    if (!response.ok || !response.body) return response;
    // With no read-ahead, the client has been given every frame before it sees the failure.
    return new Response(ReadableStream.from(this.#relay(response.body)), response);
  };

  async *#relay(body) {
    let pending = Buffer.alloc(0);
    for await (const chunk of body) {
      pending = Buffer.concat([pending, chunk]);
      for (let end; (end = pending.indexOf("\n\n")) >= 0; ) {
        const frame = pending.subarray(0, end + 2);
        pending = pending.subarray(end + 2);
        this.dropped = this.#record(frame.toString());
        yield frame;
        if (this.dropped) throw new TypeError("terminated");
      }
    }
    this.received += pending;
    if (pending.length) yield pending;
  }

  /** Note a frame, and say whether it is the last to get through. */
  #record(frame) {
    this.received += frame;
    if (!/^data:/m.test(frame)) return false;
    this.#frames += 1;
    this.lastEventId = frame.match(/^id: ?(.*)$/m)?.[1] ?? this.lastEventId;
    return typeof this.dropAfter === "string" ? frame.includes(this.dropAfter) : this.#frames === this.dropAfter;
  }
}
