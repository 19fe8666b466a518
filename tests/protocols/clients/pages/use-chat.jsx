// `useChat` draws nothing itself, so this is about the least that an app can write.
import { useChat } from "@ai-sdk/react";
import { DefaultChatTransport } from "ai";
import { createRoot } from "react-dom/client";

const transport = new DefaultChatTransport({ api: "/api/chat" });

function show(part, key) {
  if (part.type === "reasoning") return <details key={key}>{part.text}</details>;
  return part.type === "text" && <p key={key}>{part.text}</p>;
}

function Chat() {
  const { messages, sendMessage, status, stop } = useChat({ transport });
  return (
    <form action={(form) => void sendMessage({ text: form.get("text") })}>
      {messages.map((message) => (
        <div key={message.id}>{message.parts.map(show)}</div>
      ))}
      {status === "streaming" && <p role="status">{messages.at(-1).metadata?.working?.join(", ")}</p>}
      <input name="text" />
      <input type="button" value="Stop" onClick={stop} />
    </form>
  );
}

createRoot(document.body.appendChild(document.createElement("main"))).render(<Chat />);
