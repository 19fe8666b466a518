// A web app's server: the React pages in ../pages, CopilotKit's runtime, and a proxy for `useChat`.
import { once } from "node:events";
import { createServer, request as forward } from "node:http";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { HttpAgent } from "@ag-ui/client";
import { build } from "esbuild";

// Read as the packages load, hence the late imports.
process.env.COPILOTKIT_TELEMETRY_DISABLED = "true";
const { CopilotRuntime } = await import("@copilotkit/runtime/v2");
const { createCopilotNodeListener } = await import("@copilotkit/runtime/v2/node");

const { outputFiles } = await build({
  absWorkingDir: fileURLToPath(new URL("..", import.meta.url)),
  entryPoints: ["pages/*.jsx"],
  bundle: true,
  splitting: true,
  // The chat loads these only for diagrams and code, and they would take most of the time.
  external: ["mermaid", "@shikijs/langs/*", "@shikijs/themes/*"],
  format: "esm",
  jsx: "automatic",
  define: { "process.env.NODE_ENV": '"production"' },
  loader: { ".woff": "empty", ".woff2": "empty", ".ttf": "empty" },
  outdir: "built",
  write: false,
  logLevel: "error",
});
const files = new Map(outputFiles.map((file) => [`/${basename(file.path)}`, file.contents]));

function page(name) {
  const style = files.has(`${name}.css`) ? `<link rel="stylesheet" href="${name}.css">` : "";
  return `<!doctype html><meta charset="utf-8">${style}<style>main { height: 95vh }</style>
    <body><script type="module" src="${name}.js"></script>`;
}

export default class Pages {
  /** Serve the pages for one pipeline, and give their origin. `query` goes on the gateway's URLs. */
  async serve({ pipeline, query }) {
    const runtime = new CopilotRuntime({
      agents: { default: new HttpAgent({ url: `${pipeline}agui${query}` }) },
      identifyUser: () => ({ id: "user", name: "user" }),
    });
    const copilotkit = createCopilotNodeListener({ runtime, basePath: "/api/copilotkit" });
    const server = createServer((request, response) => {
      const [path] = request.url.split("?");
      if (path.startsWith("/api/copilotkit")) return copilotkit(request, response);
      if (path === "/api/chat") return proxy(request, response, `${pipeline}ai-sdk${query}`);
      const type = { js: "text/javascript", css: "text/css" }[path.split(".").at(-1)] ?? "text/html";
      response.writeHead(200, { "Content-Type": type }).end(files.get(path) ?? page(path));
    });
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    return `http://127.0.0.1:${server.address().port}`;
  }
}

function proxy(request, response, url) {
  const headers = { "Content-Type": "application/json" };
  const onward = forward(url, { method: "POST", headers }, (answer) =>
    answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
  );
  request.pipe(onward).on("error", () => response.destroy());
  response.on("close", () => onward.destroy());
}
