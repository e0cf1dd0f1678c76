"""XML, parsed safely and handed to the format that its root names."""

import re
from collections.abc import Callable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from cohort.read.scoring import xml_formats
from cohort.read.scoring.source import Content, Source

MAX_ELEMENTS = 300_000

_BY_ROOT: dict[str, Callable[[Element, Source], Content]] = {
    "psgannotation": xml_formats.read_nsrr,
    "cmpstudyconfig": xml_formats.read_profusion,
    "cmppsgscoredata": xml_formats.read_profusion,
    "annotations": xml_formats.read_annotations,
    "patientstudy": xml_formats.read_rml,
    "eventexport": xml_formats.read_remlogic,
}
_MAX_DEPTH = 50
_DECLARATION = re.compile(r"\s*(?:<\?xml[^>]{0,200}>)?")
_DOCTYPE = re.compile(r"<!DOCTYPE[^>\[]{0,1000}(?:\[[^\]]{0,20000}\]\s*)?>")
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});)")
# The parser repeats a namespace in the name of every element.
_LONG_NAMESPACE = re.compile(r"""xmlns[^=<]{0,100}+=\s*+(?:"[^"]{200}|'[^']{200})""")


def read(source: Source) -> Content | None:
    """Read a file that starts as XML does."""
    if not re.match(r"\s*+<(?!NA>)[?!A-Za-z]", source.text):
        return None
    if re.search(r"<!doctype html|<html", source.text[:1000], re.IGNORECASE):
        raise source.error("is a web page, such as a login page saved by a download. Download it again.")
    root = _parse(source)
    _refuse_deep_nesting(root, source)
    name = root.tag.rpartition("}")[2]
    if name.lower() not in _BY_ROOT:
        raise source.error(
            f"is XML of an unknown kind, <{name[:40]}>. "
            "Export the scoring as NSRR or Profusion XML, as EDF+ annotations, or as a table."
        )
    if root.tag != name:
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
    return _BY_ROOT[name.lower()](root, source)


def _parse(source: Source) -> Element:
    text = source.text
    n_entries = text.count("<") - text.count("</") + text.count("=") + text.count("&")
    if n_entries > MAX_ELEMENTS:
        raise source.error(
            f"is XML of over {MAX_ELEMENTS:,} elements and attributes, which is the limit. Export only the "
            "stages and the events that you need.",
            "too_large",
        )
    if "<!ENTITY" in text:
        raise source.error(
            "declares XML entities, which cohort does not read, for safety. Delete its DOCTYPE."
        )
    # The text is decoded by now, and a file that was saved again misstates its encoding.
    text = _DECLARATION.sub("", text, count=1)
    # Only a DOCTYPE can make a document grow as it is parsed, so none reaches the parser.
    text = _DOCTYPE.sub("", text[:30_000], count=1) + text[30_000:]
    if "<!DOCTYPE" in text:
        raise source.error("is XML with a DOCTYPE that is damaged or very long. Delete the DOCTYPE.")
    if _LONG_NAMESPACE.search(text):
        raise source.error("is XML with a namespace of over 200 characters. Export the scoring again.")
    try:
        return ElementTree.fromstring(_BARE_AMPERSAND.sub("&amp;", text))
    except ElementTree.ParseError as error:
        raise source.error(
            f"is XML that is damaged or cut short ({error}). Download or export it again."
        ) from None


def _refuse_deep_nesting(root: Element, source: Source) -> None:
    """A search for a path within a path takes the square of the depth."""
    level = [root]
    for _ in range(_MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise source.error(
            f"is XML whose elements are nested over {_MAX_DEPTH} deep, so it is not a scoring file. Check "
            "that the manifest names the right file.",
            "too_large",
        )
