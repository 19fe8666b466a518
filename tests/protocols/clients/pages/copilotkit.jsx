// CopilotKit's chat as it comes. With `?activity` it has the status line from docs/steps.md,
// and with `?approval` a button for interrupts.
import { CopilotChat, CopilotKitProvider, useAgent, useInterrupt } from "@copilotkit/react-core/v2";
import "@copilotkit/react-core/v2/styles.css";
import { createRoot } from "react-dom/client";

function Working() {
  const { messages, isRunning } = useAgent().agent;
  const latest = messages.findLast(({ role }) => role === "user" || role === "activity");
  return isRunning && <p role="status">{latest?.content.working?.join(", ")}</p>;
}

function Approval() {
  useInterrupt({ render: ({ resolve }) => <button onClick={() => resolve({ approved: true })}>Allow</button> });
}

createRoot(document.body.appendChild(document.createElement("main"))).render(
  <CopilotKitProvider runtimeUrl="/api/copilotkit">
    {location.search === "?activity" && <Working />}
    {location.search === "?approval" && <Approval />}
    <CopilotChat />
  </CopilotKitProvider>,
);
