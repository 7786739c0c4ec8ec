"""A workbook that openpyxl refuses, written again with only what its values depend on.

openpyxl knows only the Transitional form of Open XML, and fails on any style, view or property that is not as it
expects, though none of them changes a value.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Collection
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from compute.readers.source import ReadError, open_archive

_STRICT = b"http://purl.oclc.org/ooxml/"
_TRANSITIONAL = {
    _STRICT + b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": b"http://schemas.openxmlformats.org/officeDocument/2006/relationships",
}
_ROOT = re.compile(rb"<((?:[\w.-]+:)?(\w+))[^<>]*>")
_OTHER_FORMATS = {
    "content.xml": "it is an OpenDocument file (.ods)",
    "xl/workbook.bin": "it is a binary workbook (.xlsb)",
    "Index/Document.iwa": "it is a file of Apple's Numbers",
    "word/document.xml": "it is a Word document",
}


def unreadable(cause: str) -> ReadError:
    return ReadError(f"the file is not a readable xlsx workbook, as {cause}: save the table again as .xlsx or CSV")


def is_strict(archive: zipfile.ZipFile) -> bool:
    """Whether it was saved as a Strict Open XML spreadsheet."""
    return _STRICT in archive.read("_rels/.rels")


def values_only(content: bytes) -> bytes:
    """The same cells, sheets and formats of dates. A `ReadError` names what is beyond repair."""
    copy = io.BytesIO()
    try:
        with open_archive(content) as archive, zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
            names = dict.fromkeys(archive.namelist())
            _require_workbook(archive, names)
            for name in names:
                if name.endswith((".xml", ".rels")) and not name.startswith(("docProps/", "xl/chartsheets/")):
                    new.writestr(name, _reduced(name, archive.read(name)))
    except (zipfile.BadZipFile, zlib.error, EOFError):
        raise unreadable("it is cut short or damaged") from None
    return copy.getvalue()


def _require_workbook(archive: zipfile.ZipFile, names: Collection[str]) -> None:
    if cause := next((cause for name, cause in _OTHER_FORMATS.items() if name in names), None):
        raise unreadable(cause)
    if "[Content_Types].xml" not in names:
        raise ReadError("the file is a zip archive and not a workbook: unpack it, and open the table itself")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise unreadable("it has a password")


def _reduced(name: str, xml: bytes) -> bytes:
    from defusedxml.ElementTree import fromstring

    for strict, transitional in _TRANSITIONAL.items():
        xml = xml.replace(b'"' + strict, b'"' + transitional).replace(b"'" + strict, b"'" + transitional)
    root = _ROOT.search(xml)
    try:
        match root and root[2]:
            case b"worksheet" if root:
                return _cells(xml, root)
            case b"workbook":
                return tostring(_sheets(fromstring(xml)))
            case b"styleSheet":
                return tostring(_number_formats(fromstring(xml)))
    except ParseError:
        raise unreadable(f"its part {name[:60]!r} is damaged") from None
    return xml


def _cells(xml: bytes, root: re.Match[bytes]) -> bytes:
    """Cut out as text, because a sheet can be too large for a tree."""
    tag = root[1].removesuffix(b"worksheet") + b"sheetData"
    start, end = xml.find(b"<" + tag), xml.rfind(b"</" + tag + b">")
    if not 0 <= start < end:
        return xml
    return b"%b%b</%b></%b>" % (xml[: root.end()], xml[start:end], tag, root[1])


def _copy(source: Element, path: str, parent: Element, *attributes: str) -> None:
    """The elements at a path, without their children, and with only these attributes in whatever namespace."""
    for each in source.iterfind("/".join("{*}" + step for step in path.split("/"))):
        SubElement(parent, each.tag, {name: v for name, v in each.items() if name.rpartition("}")[2] in attributes})


def _child(parent: Element, name: str, /, **attributes: str) -> Element:
    return SubElement(parent, re.sub(r"\w+$", name, parent.tag), attributes)


def _sheets(book: Element) -> Element:
    new = Element(book.tag)
    _copy(book, "workbookPr", new, "date1904")
    _copy(book, "sheets/sheet", _child(new, "sheets"), "name", "sheetId", "state", "id")
    _copy(book, "calcPr", new, "fullCalcOnLoad")
    return new


def _number_formats(styles: Element) -> Element:
    """They tell a date from a number. openpyxl also wants one of each other thing."""
    new = Element(styles.tag)
    _copy(styles, "numFmts/numFmt", _child(new, "numFmts"), "numFmtId", "formatCode")
    _child(_child(new, "fonts"), "font")
    _child(_child(_child(new, "fills"), "fill"), "patternFill")
    _child(_child(new, "borders"), "border")
    _child(_child(new, "cellStyleXfs"), "xf")
    _copy(styles, "cellXfs/xf", _child(new, "cellXfs"), "numFmtId")
    _child(_child(new, "cellStyles"), "cellStyle", name="Normal", xfId="0")
    return new
