"""Keeps the browser's address equal to the link."""

import param
from panel.custom import JSComponent


class Address(JSComponent):
    """Panel's own location adds a history entry for every move of a slider; this replaces the current one."""

    link = param.String()
    _esm = """
    export function render({model}) {
      let timer
      const write = () => history.replaceState(null, "", "?s=" + model.link)
      model.on("link", () => { clearTimeout(timer); timer = setTimeout(write, 150) })
      write()
    }
    """
