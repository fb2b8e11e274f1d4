"""Parses an MQTT broker's URL. Errors never repeat the URL, in case it holds a password."""

import os
import re
from dataclasses import dataclass, field
from typing import NoReturn, Self
from urllib.parse import unquote, urlsplit

from ccs_drivers.errors import InputError, Warn
from ccs_hw.events.sockets import is_loopback

PASSWORD_VARIABLE = "CCS_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MAX_STRING_BYTES = 65000  # MQTT stores a string's length in two bytes.


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    encrypted: bool
    topic: str
    user: str | None
    password: bytes | None = field(repr=False)

    @classmethod
    def parse(cls, url: str, warn: Warn) -> Self:
        if re.search(r"(:|%3a).*@", url.split("://", 1)[-1], re.IGNORECASE | re.DOTALL):
            problem = "--mqtt holds a password, which others could read there"
            raise InputError(f"{problem}; set ${PASSWORD_VARIABLE} instead")
        try:
            parts = urlsplit(url)
            port, host = parts.port, parts.hostname or ""
            host.encode("idna")
        except ValueError:
            _refuse("an invalid host or port")
        topic, user = unquote(parts.path).strip("/"), unquote(parts.username or "")
        password = os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))
        if parts.scheme not in _PORTS:
            _refuse("neither mqtt:// nor mqtts://")
        if not host or port == 0:
            _refuse("an invalid host or port")
        if not topic:
            _refuse("no topic")
        if re.search("[?#]", url) or re.search(r"^\$|[+#]", topic):
            _refuse("a wildcard, a ? or a leading $ in its topic")
        if not (host + topic + user).isprintable():
            _refuse("a character that cannot be printed")
        if max(len(topic.encode()), len(user.encode()), len(password)) > _MAX_STRING_BYTES:
            _refuse("a topic, user or password that is too long")
        encrypted = parts.scheme == "mqtts"
        if password and not user:
            warn(f"${PASSWORD_VARIABLE} is not used, as --mqtt names no USER@")
        elif password and not encrypted and not is_loopback(host):
            warn(f"the password goes to {host} unencrypted; mqtts:// encrypts it")
        port = port or _PORTS[parts.scheme]
        return cls(host, port, encrypted, topic, user or None, password or None)


def _refuse(problem: str) -> NoReturn:
    raise InputError(f"--mqtt has {problem}; write mqtt[s]://[USER@]HOST[:PORT]/TOPIC") from None
