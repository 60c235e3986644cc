"""Small runs and commands for the tests of what a user sees."""

from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import Path

from agent_runtime.cli import main

HOSTILE = '<img src=x onerror="document.title=1"></svg><script>document.title=2</script>&amp;'


@dataclass(frozen=True)
class Said:
    code: int
    out: str
    err: str


def command(capsys, *arguments: object) -> Said:
    """The command, in this process."""
    code = main([str(argument) for argument in arguments])
    return Said(code, *capsys.readouterr())


@dataclass
class Page(HTMLParser):
    """The elements of a page, and the text that a reader sees."""

    tags: list[tuple[str, dict]] = field(default_factory=list)
    text: str = ""

    @classmethod
    def of(cls, source: Path | str) -> "Page":
        page = cls()
        HTMLParser.__init__(page)
        page.feed(source.read_text(encoding="utf-8") if isinstance(source, Path) else source)
        return page

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + "\n"

    def assert_inert(self) -> None:
        """Nothing in it runs, and nothing is fetched."""
        for tag, attributes in self.tags:
            assert tag not in ("script", "link", "iframe", "object", "embed")
            assert not [name for name in attributes if name.startswith("on")]
            for name in attributes.keys() & {"src", "href"}:
                assert attributes[name].startswith(("#", "data:image/"))
