// The message box, with Send and Stop.

import { byId } from "./dom.js";

export function composer(conversation) {
  const [form, box, send, stop] = ["composer", "message", "send", "stop"].map(byId);

  async function say(text) {
    if (!text.trim() || conversation.busy) return;
    box.value = "";
    box.focus();
    byId("chat").scrollTop = byId("chat").scrollHeight;
    if (!(await conversation.send(text.trim()))) box.value ||= text;
  }

  const running = () => conversation.turns.last?.status === "working";
  form.onsubmit = (event) => {
    event.preventDefault();
    say(box.value);
  };
  box.onkeydown = (event) => {
    if (event.isComposing) return;
    if (event.key === "Escape" && running()) conversation.stop();
    if (event.key === "Enter" && !event.shiftKey) form.onsubmit(event);
  };
  stop.onclick = () => {
    box.focus();
    conversation.stop();
  };

  function draw() {
    send.hidden = running();
    stop.hidden = !running();
    const trouble = conversation.offline ? "The connection was lost. Reconnecting…" : conversation.trouble;
    if (byId("trouble").textContent !== trouble) byId("trouble").textContent = trouble;
  }
  return { say, draw };
}
