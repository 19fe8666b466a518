// The caller's key: asked for when the server refuses a request, and kept for this tab.

import { byId } from "./dom.js";

const SLOT = `footlights-key:${location.pathname}`;
let asking = null;

export const currentKey = () => sessionStorage.getItem(SLOT);

export function forgetKey() {
  sessionStorage.removeItem(SLOT);
  location.reload();
}

/** Resolves to whether a key was given. Requests that are refused together share one prompt. */
export function askForKey() {
  asking ??= new Promise((resolve) => {
    const [dialog, input] = [byId("key-dialog"), byId("key")];
    byId("key-error").textContent = currentKey() ? "The server did not accept that key." : "";
    input.pattern = String.raw`\s*[!-~]+\s*`; // What a header can carry.
    input.title = "A key has no spaces or accents.";
    dialog.onsubmit = () => (dialog.returnValue = "given");
    dialog.onclose = () => {
      const given = dialog.returnValue === "given";
      if (given) sessionStorage.setItem(SLOT, input.value.trim());
      input.value = dialog.returnValue = "";
      asking = null;
      resolve(given);
    };
    dialog.showModal();
  });
  return asking;
}
