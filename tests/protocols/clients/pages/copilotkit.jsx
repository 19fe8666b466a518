// CopilotKit's chat as it comes. With `?activity` it has the status line from docs/steps.md.
import { CopilotChat, CopilotKitProvider, useAgent } from "@copilotkit/react-core/v2";
import "@copilotkit/react-core/v2/styles.css";
import { createRoot } from "react-dom/client";

function Working() {
  const { messages, isRunning } = useAgent().agent;
  const latest = messages.findLast(({ role }) => role === "user" || role === "activity");
  return isRunning && <p role="status">{latest?.content.working?.join(", ")}</p>;
}

createRoot(document.body.appendChild(document.createElement("main"))).render(
  <CopilotKitProvider runtimeUrl="/api/copilotkit">
    {location.search === "?activity" && <Working />}
    <CopilotChat />
  </CopilotKitProvider>,
);
