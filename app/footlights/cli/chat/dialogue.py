"""The turns of `footlights chat`: messages, answers and Ctrl-C."""

import codecs
import getpass
import io
import sys
from contextlib import suppress
from typing import Any

from rich.console import Console

from footlights.cli.chat.transcript import Transcript, call_of, shown
from footlights.cli.terminal import complain, say
from footlights.client import AuthError, Client, ClientError, ConflictError, ResponseError, Task, events
from footlights.client.session import Input


class Dialogue:
    """One conversation: reads the user's lines, and sends each as a message or an answer."""

    def __init__(self, client: Client, context_id: str) -> None:
        self._client = client
        self._context_id = context_id
        self._console = Console()
        self._typed = sys.stdin.isatty()
        self._failed: Task | None = None
        if self._typed:
            with suppress(ImportError):
                import readline  # noqa: F401 - gives `input` line editing and a history.
        elif isinstance(sys.stdin, io.TextIOWrapper) and isinstance(sys.stdin.buffer, io.BufferedReader):
            wide = sys.stdin.buffer.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            sys.stdin.reconfigure(encoding="utf-16" if wide else "utf-8-sig", errors="replace")

    def hold(self) -> bool:
        """Talk until the input ends. A script stops at the first turn that goes wrong, and gets `False`."""
        while True:
            try:
                text = self._read("> ")
            except (EOFError, KeyboardInterrupt):
                return True
            if text == "/quit":
                return True
            if text and not self._turn(text) and not self._typed:
                return False

    def _turn(self, text: str) -> bool:
        task, transcript = None, Transcript(self._console)
        try:
            try:
                task = self._begin(text)
                self._see_through(task, transcript)
            except (KeyboardInterrupt, EOFError):
                if task is None:
                    say("Interrupted. The message may have been sent.", stderr=True)
                    return False
                with suppress(ConflictError):  # It ended just then.
                    task.cancel()
                self._show(task, transcript)
        except AuthError:
            raise  # The next message would fare no better.
        except ClientError as error:
            complain(error)
            return False
        return self._conclude(task)

    def _begin(self, text: str) -> Task:
        if text != "/retry":
            return self._client.send(text, context_id=self._context_id)
        if self._failed is None:
            raise ClientError("The last task did not fail, so there is nothing to retry.")
        return self._failed.retry()

    def _see_through(self, task: Task, transcript: Transcript) -> None:
        self._show(task, transcript)
        while task.inputs:
            wanted = task.inputs[0]
            try:
                task.answer(wanted, self._ask(wanted))
            except ResponseError as error:
                # In a script the next line is meant for something else, and must not become the answer.
                if error.code != "invalid_answer" or not self._typed:
                    raise
                yes_or_no = isinstance(wanted, events.InputRequired) and wanted.input_type == "confirmation"
                complain(ClientError("Answer y or n.") if yes_or_no else error)
            else:
                self._show(task, transcript)

    def _show(self, task: Task, transcript: Transcript) -> None:
        with transcript.live():
            for event in task:
                transcript.add(event)

    def _conclude(self, task: Task) -> bool:
        self._failed = task if task.error else None
        if error := task.error:
            advice = " Type /retry to try again." if error.retryable and self._typed else ""
            say(("Failed: ", "bold red"), f"{error} ({error.code}, id {error.error_id}){advice}", stderr=True)
        elif task.status == "canceled":
            say(("Stopped.", "yellow"))
        return task.status == "completed"

    def _ask(self, wanted: Input) -> Any:
        say((f"? {wanted.prompt}", "bold yellow"))
        if isinstance(wanted, events.AuthRequired):
            return self._sign_in(wanted)
        if "toolName" in wanted.metadata and not wanted.options:  # Uncut, since the user approves it.
            say(f"  {call_of(wanted.metadata['toolName'], wanted.metadata.get('args', {}))}")
        if "payload" in wanted.metadata:
            say(f"  {shown(wanted.metadata['payload'])}")
        if wanted.input_type == "confirmation":
            return self._read("Approve? [y/N] ") or False
        if wanted.options:
            return self._choose(wanted.options)
        if wanted.schema_ and wanted.schema_.get("type") in ("object", "array"):
            say((f"  Answer in JSON that fits {shown(wanted.schema_)}", "dim"))
        return self._read("Answer: ")

    def _choose(self, options: list[Any]) -> Any:
        labels = [option if isinstance(option, str) else shown(option) for option in options]
        for number, label in enumerate(labels, 1):
            say(f"  {number}. {label}")
        by_number = {str(number): option for number, option in enumerate(options, 1)}
        by_label = {label.casefold(): option for label, option in zip(labels, options, strict=True)}
        typed = self._read("Choice: ")
        return typed if typed in options else (by_number | by_label).get(typed.casefold(), typed)

    def _sign_in(self, wanted: events.AuthRequired) -> Any:
        if wanted.auth_url:
            say(f"  Open {wanted.auth_url}")
            return self._read("The URL that you come back to: ", secret=True)
        if wanted.auth_type == "password":
            return {"username": self._read("User name: "), "password": self._read("Password: ", secret=True)}
        return self._read("Key: ", secret=True)

    def _read(self, prompt: str, *, secret: bool = False) -> str:
        if not self._typed:
            line = input().removesuffix("\r")
            if line.strip():  # Echoed, so that the output reads as a conversation.
                say((prompt, "bold"), "" if secret else line)
            return line if secret else line.strip()
        try:
            return getpass.getpass(prompt) if secret else input(prompt).strip()
        except (EOFError, KeyboardInterrupt):
            say()
            raise
