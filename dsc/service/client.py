"""The client behind `--server`."""

import ssl
import time
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from dsc.errors import DscError, InputError
from dsc.service.tokens import client_token

_TRIES, _PATIENCE = 3, 60


class Client:
    def __init__(self, url: str, token_file: Path | None) -> None:
        self.url = url.rstrip("/")
        try:
            parts = httpx.URL(url)
        except httpx.InvalidURL:
            parts = httpx.URL()
        if parts.scheme not in ("http", "https") or not parts.host:
            raise InputError(f"--server takes an address such as https://host:8750, not {url!r}.")
        self._local = parts.host in ("127.0.0.1", "::1", "localhost")  # where a proxy has no business
        self._token = client_token(token_file)

    def submit(
        self,
        target: str,
        options: Mapping[str, str],
        scenarios: int | None,
        seed: int | None,
        scenario_file: list[Path] | None,
        key: str | None,
        extends: str | None = None,
    ) -> dict[str, Any]:
        """`target` is a file or a folder, or else one of the server's examples."""
        if key is not None and not (key.isascii() and key.isprintable() and key.strip()):
            raise InputError(f"--key takes ASCII text, not {key!r}.")
        fields: dict[str, Any] = {"example": target}
        files: dict[str, Path] = {}
        if Path(target).exists() or Path(target).suffix or scenario_file is not None:
            from dsc.service.packing import pack

            fields, files = pack(Path(target), options, scenarios, seed, scenario_file)
        fields["extends"] = extends
        fields |= {"scenarios": scenarios, "seed": seed, "option": [f"{n}={value}" for n, value in options.items()]}
        with ExitStack() as stack:
            try:
                opened = [("files", (name, stack.enter_context(path.open("rb")))) for name, path in files.items()]
            except OSError as error:
                raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
            return self._ask(
                "POST",
                "",
                data={name: value for name, value in fields.items() if value is not None},
                files=opened,
                headers={"Idempotency-Key": key.strip() if key else uuid.uuid4().hex},
            )

    def studies(self) -> dict[str, Any]:
        return self._ask("GET", "")

    def status(self, id: str) -> dict[str, Any]:
        return self._ask("GET", _path(id)) | {"subruns": self._ask("GET", f"{_path(id)}/progress")["subruns"]}

    def cancel(self, id: str) -> dict[str, Any]:
        """Waits up to a minute for the study to save its work."""
        study, deadline = self._ask("POST", f"{_path(id)}/cancel"), time.monotonic() + _PATIENCE
        while study["state"] == "stopping" and time.monotonic() < deadline:
            time.sleep(0.25)
            study = self._ask("GET", _path(id))
        return study

    def _ask(self, method: str, path: str, **content: Any) -> dict[str, Any]:
        response = self._send(method, f"{self.url}/api/v1/studies{path}", content)
        try:
            answer = dict(response.json())
            if response.is_success:
                return answer
            message = "".join(c if c.isprintable() or c == "\n" else "?" for c in answer["error"])
        except (ValueError, TypeError, KeyError):
            raise DscError(f"{self.url} gave status {response.status_code}, and no answer of a dsc server.") from None
        raise (InputError if response.is_client_error and response.status_code != 429 else DscError)(message)

    def _send(self, method: str, url: str, content: dict[str, Any], tries: int = _TRIES) -> httpx.Response:
        """Each request is safe to repeat, a submission through its key."""
        try:
            with httpx.Client(
                headers={"Authorization": f"Bearer {self._token}"},
                verify=ssl.create_default_context() if url.lower().startswith("https") else False,
                trust_env=not self._local,
                timeout=httpx.Timeout(120, connect=10),
            ) as client:
                return client.request(method, url, **content)
        except httpx.TransportError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise DscError(
                    f"The certificate of {self.url} is not trusted ({error}). Name its authority in SSL_CERT_FILE."
                ) from error
            if tries == 1:
                raise DscError(f"No dsc server answers at {self.url}: {error}. Check --server.") from error
        time.sleep(0.5)
        return self._send(method, url, content, tries - 1)


def _path(id: str) -> str:
    if not id.isalnum():
        raise InputError(f"With --server, give the id that dsc submit printed, not {id!r}.")
    return f"/{quote(id)}"
