"""The conversations that a release is made to store."""

from base64 import b64encode

from tests.releases.storage.pipelines import PICTURE
from tests.support.wire import task_body, until, user_message


def hold(clients):
    desk, booking = clients["desk"], clients["booking"]
    for text in ("A poem.", "Now prose."):
        clients["essay"].say(text, "finished")
    clients["news"].say("What is new?", "failed")
    clients["form"].say("Seat me.", "question")
    booking.say("Book 1A.", "approval")
    first, _ = booking.say("Book 1A and 2B.", "half-approved").of("input-required")
    booking.post(
        f"tasks/{first['taskId']}/inputs/{first['inputId']}", json={"value": True}
    ).raise_for_status()

    paint = {"name": "paint", "description": "Paints the page.", "parameters": {"type": "object"}}
    desk.agui("paint", "client-tool", tools=[paint])

    source = {"type": "data", "value": b64encode(PICTURE).decode(), "mimeType": "image/png"}
    upload = user_message([{"type": "text", "text": "report"}, {"type": "image", "source": source}])
    desk.agui(None, "files", messages=[upload], state={"theme": "dark"})
    desk.patch("agui/state/files", json=[{"op": "add", "path": "/font", "value": "serif"}]).raise_for_status()

    for message_id, text in (("m1", "one"), ("m2", "tow"), ("m2", "two")):
        message = {"id": message_id, "role": "user", "content": text}
        desk.agui(None, "edited", messages=[message])

    with desk.live("POST", "tasks", json=task_body("ramble", "canceled")) as frames:
        task = until(frames, "content-delta")[0]["taskId"]
        desk.post(f"tasks/{task}/cancel").raise_for_status()
        list(frames)

    brought = [
        {"id": "m1", "role": "user", "parts": [{"type": "text", "text": "before"}]},
        {"id": "m2", "role": "assistant", "parts": [{"type": "text", "text": "Elsewhere."}]},
        {"id": "m3", "role": "user", "parts": [{"type": "text", "text": "after"}]},
    ]
    desk.post("ai-sdk", json={"id": "brought", "messages": brought}).raise_for_status()
