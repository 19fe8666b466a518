"""Builds a `UIMessage` from chunks, as the SDK's `Chat` does."""

from contextlib import suppress

from pydantic_core import from_json

from footlights.events import Json
from footlights.text import merged

_CALL_STATES = {
    "tool-input-start": "input-streaming",
    "tool-input-available": "input-available",
    "tool-output-available": "output-available",
    "tool-output-error": "output-error",
}


class _Pieces(list[str]):
    """Text that is joined only when it is read."""


class AssistantMessage:
    """The message that a client holds after the chunks so far."""

    def __init__(self, message_id: str) -> None:
        self._about: Json = {"id": message_id, "role": "assistant"}
        self._in_order: list[Json] = []
        self._parts: dict[tuple[str, str], Json] = {}
        """The parts that later chunks can change, by kind and id."""
        self._approvals: dict[str, Json] = {}
        self._removed: set[int] = set()

    @property
    def value(self) -> Json:
        kept = (_joined(part) for part in self._in_order if id(part) not in self._removed)
        return self._about | {"parts": list(kept)}

    def apply(self, chunk: Json) -> None:
        kind = chunk["type"]
        if "messageMetadata" in chunk:
            self._about["metadata"] = merged(self._about.get("metadata", {}), chunk["messageMetadata"])
        if kind == "start-step":
            self._in_order.append({"type": "step-start"})
        elif kind in ("file", "source-url"):
            self._in_order.append(chunk)
        elif kind.startswith(("text-", "reasoning-")):
            self._text(chunk)
        elif kind.startswith("tool-"):
            self._call(chunk)
        elif kind == "data-replaced":
            self.remove(chunk["data"]["id"])
        elif kind.startswith("data-") and not chunk.get("transient"):
            self._part(kind, chunk.get("id") or str(len(self._in_order))).update(chunk)

    def approve(self, approval_id: str, verdict: Json) -> None:
        """Add what the client wrote into the part itself, and no chunk repeats."""
        part = self._approvals.get(approval_id)
        if part and part["approval"]["id"] == approval_id:
            reason = {"reason": verdict["reason"]} if isinstance(verdict.get("reason"), str) else {}
            part["approval"] |= {"approved": verdict["approved"], **reason}
            part["state"] = "approval-responded"

    def _text(self, chunk: Json) -> None:
        kind, _, stage = chunk["type"].partition("-")
        part = self._part(kind, chunk["id"])
        part["type"] = kind
        part.setdefault("text", _Pieces()).append(chunk.get("delta", ""))
        part["state"] = "done" if stage == "end" else "streaming"
        part |= _picked(chunk, "providerMetadata", *(["id"] if kind == "reasoning" else []))
        if chunk.get("providerMetadata", {}).get("footlights", {}).get("replaced"):
            self.remove(chunk["id"])

    def remove(self, part_id: str) -> None:
        """A live client can only be told to leave out a preview that was taken back. A history lacks it."""
        gone = (self._parts.get((kind, part_id)) for kind in ("text", "reasoning", "tool"))
        self._removed.update(id(part) for part in gone if part is not None)

    def _call(self, chunk: Json) -> None:
        part = self._part("tool", chunk["toolCallId"])
        match chunk["type"]:
            case "tool-input-delta":
                part.setdefault("rawInput", _Pieces()).append(chunk["inputTextDelta"])
            case "tool-approval-request":
                approval = {"id": chunk["approvalId"], "descriptor": chunk.get("approvalDescriptor")}
                part |= {"state": "approval-requested", "approval": approval}
                self._approvals[chunk["approvalId"]] = part
            case "tool-output-denied":
                part["state"] = "output-denied"
            case kind:
                for stale in ("rawInput", "output", "errorText"):
                    part.pop(stale, None)
                part |= {"type": f"tool-{chunk['toolName']}"} if "toolName" in chunk else {}
                part |= _picked(chunk, "toolCallId", "input", "output", "errorText", "providerExecuted")
                part["state"] = _CALL_STATES[kind]
                if "providerMetadata" in chunk:
                    side = "result" if kind.startswith("tool-output") else "call"
                    part[f"{side}ProviderMetadata"] = chunk["providerMetadata"]

    def _part(self, kind: str, part_id: str) -> Json:
        if (kind, part_id) not in self._parts:
            self._in_order.append(self._parts.setdefault((kind, part_id), {}))
        return self._parts[kind, part_id]


def _joined(part: Json) -> Json:
    texts = {name: "".join(each) for name, each in part.items() if isinstance(each, _Pieces)}
    if "rawInput" in texts:
        with suppress(ValueError):
            texts["input"] = from_json(texts["rawInput"], allow_partial="trailing-strings")
    return part | texts


def _picked(chunk: Json, *names: str) -> Json:
    return {name: chunk[name] for name in names if name in chunk}
