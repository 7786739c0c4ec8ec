"""The Confidence Set Explorer: panel serve app.py"""

from explorer.ui.server import explorer

explorer().servable(title="Confidence Set Explorer")
