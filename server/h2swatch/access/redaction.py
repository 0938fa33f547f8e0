"""Removes anything that looks like a secret from log messages and tracebacks."""

import logging
import re
import traceback
from contextlib import suppress
from typing import Any

_SECRETS = re.compile(
    r"(?<=://)[^\s/]+(?=@)"  # a login in a URL
    r"|(?<=Bearer )[\w.~+/=-]{16,}|(?<=Basic )[\w+/=]{16,}"
    r"|(?<=h2sw_)[\w-]{43}"
    r"|(?<=h2swatch_session=)[\w-]+"
    r"|(?:(?<=/[acu]/)|(?<=/outlook/stop/))[\w.-]{14,}"  # links that acknowledge, confirm and unsubscribe
)
# In a query string, or in the repr of a table of settings.
_NAMED = re.compile(
    r"""(token|password|secret|webhook|chat|heartbeat_url)=(?:(['"])(?:\\.|[^\\])*?\2|[^\s&,)]+)"""
)


def redact(text: str) -> str:
    return _SECRETS.sub("***", _NAMED.sub(r"\1=***", text))


def redact_logs() -> None:
    """Apply `redact` to every logger in this process, including those of libraries."""
    make = logging.getLogRecordFactory()

    def redacted(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make(*arguments, **keywords)
        with suppress(TypeError, ValueError, KeyError):  # logging reports a bad format itself
            record.msg, record.args = redact(record.getMessage()), ()
        if record.exc_info and record.exc_info[1]:
            record.exc_text = redact("".join(traceback.format_exception(record.exc_info[1]))).rstrip()
        return record

    logging.setLogRecordFactory(redacted)
