"""Keeps the session of a page that was sent until its browser connects. Only the server's event loop may call it.

Bokeh discards an unused session within seconds, sooner than a busy machine or a slow line loads the scripts. The late
browser would get a new session, whose models are not those that its page names, and so no window.
"""

import asyncio

from bokeh.document import Document

PATIENCE = 300  # seconds: after that the page's token has expired, and assets/lifeline.js loads the page again
MOST_EXPECTED = 300  # each holds half a megabyte, and a crawler or a health check never connects
_expected: dict[Document, asyncio.TimerHandle] = {}  # oldest first


def expect(document: Document) -> None:
    """Its page has been made."""
    document.session_context.session.block_expiration()
    _expected[document] = asyncio.get_running_loop().call_later(PATIENCE, release, document)
    if len(_expected) > MOST_EXPECTED:
        release(next(iter(_expected)))


def release(document: Document) -> None:
    """From now on its session ends as any other does."""
    if timer := _expected.pop(document, None):
        timer.cancel()
        document.session_context.session.unblock_expiration()
