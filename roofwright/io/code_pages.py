"""Text that is not Unicode, and does not name its code page."""

from __future__ import annotations

import codecs
from dataclasses import dataclass

USUAL_CODE_PAGE = "cp1252"
# With this handler UTF-8 reads text in the usual code page, and also text that was pasted together from both.
OR_USUAL_CODE_PAGE = "roofwright.cp1252"


@dataclass
class CodePage:
    """Calling it gives the user's, or else a guess, which is noted so that they can be told."""

    given: str | None = None
    is_guessed: bool = False

    def __call__(self) -> str:
        self.is_guessed = not self.given
        return self.given or USUAL_CODE_PAGE

    def codec(self) -> tuple[str, str]:
        """An encoding and a handler of errors."""
        return ("utf-8", OR_USUAL_CODE_PAGE) if self() == USUAL_CODE_PAGE else (self(), "replace")

    def decode(self, text: bytes) -> str:
        return text.decode(*self.codec())


def _in_usual_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(USUAL_CODE_PAGE, "replace"), error.end


codecs.register_error(OR_USUAL_CODE_PAGE, _in_usual_code_page)
