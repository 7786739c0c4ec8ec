"""The Confidence Set Explorer: panel serve app.py"""

from explorer.ui.frame import TITLE
from explorer.ui.server import explorer

explorer().servable(title=TITLE)
