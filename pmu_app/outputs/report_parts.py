"""What the fault report and the history's report share."""

from html import escape

MOST_ROWS, PAGE_WIDTH = 200, 900
PAGE_STYLE = """
body > svg, section > svg { display: block; margin: 4px 0; height: auto; break-inside: avoid }
table { font-size: 13px } .facts td { overflow-wrap: anywhere } h2 { font-size: 17px }
.facts th { white-space: nowrap } tr, section { break-inside: avoid }
h2, h3 { break-after: avoid; margin-bottom: 0.3em } .readout { width: 100%; margin: 0.3em 0; table-layout: fixed }
.readout td, .readout th { padding: 1px 14px 1px 0 } .flagged { color: #8a6d00; font-style: italic }
.warning { border-left: 4px solid #d5400a; padding-left: 8px } small { color: #5f6368 }
@page { margin: 14mm } @media print { body { margin: 0; padding: 0; font-size: 13px } table { font-size: 11px } }
"""


def section(tag: str, title: str, *content: str) -> str:
    return f"<section><{tag}>{escape(title)}</{tag}>{''.join(content)}</section>"
