"""Panel and Bokeh: the only code that knows a widget."""
