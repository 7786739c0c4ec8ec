// The holder of the HoloViews pane of explorer/ui/enlarged.py, and what a pointer does there.

const AXES_ROOM = 130  // pixels, for the title, the toolbar and the x axis

function makeEnlarged(model, line) {
  const el = element("div", {className: "enlarged", role: "img", hidden: true}, model.get_child("enlarged"))
  let about, dragging
  const zoom = (ranges) => line.latest("zoom", {zoom: ranges})
  const point = ({x, y}) => line.latest("point", {point: about.name, x, y})
  const handlers = {
    tap: (event, plot) => (about.draggable || about.clickable) && within(plot, event) && point(event),
    // A tool that the user has chosen takes the drag.
    panstart(event, plot) {
      dragging = about.draggable && within(plot, event) && !plot.toolbar.tools.some((tool) => tool.active && /^(Pan|BoxZoom)/.test(tool.type))
      // Axes that grew under a drag would carry the pointer outward, and so grow again.
      if (dragging) line.send({hold: true})
    },
    pan: (event) => dragging && point(event),
    panend(event) {
      if (!dragging) return
      point(event)
      line.send({hold: dragging = false})
    },
    rangesupdate: ({x0, x1, y0, y1}) => zoom([x0, x1, y0, y1]),
    reset: () => zoom(null),
  }
  window.addEventListener("enlarged-plot", ({detail: event}) => about && handlers[event.event_name](event, event.origin))
  window.addEventListener("keydown", (event) => {
    if (event.key == "Escape" && about && !el.getRootNode().querySelector("dialog[open]")) line.send({press: "shrink"})
  })
  const show = ({enlarged, clickable}) => {
    about = enlarged && {...enlarged, clickable: clickable.includes(enlarged.name)}
    el.hidden = !about
    if (!about) return
    el.setAttribute("aria-label", about.title)
    el.style.setProperty("--rows", `${about.rows + AXES_ROOM}px`)
  }
  return [el, show]
}
