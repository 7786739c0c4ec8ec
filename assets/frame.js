// The window of explorer/ui/frame.py. It is the last of the scripts here, which make one module.

const PHONE = matchMedia("(max-width: 700px)")  // as in frame.css
const ABOUT_HEADER = "Lessons: guided tours. Present: one plot, large enough for a projector. Export: save a plot or the table. " +
  "Dark: a dark theme. Glossary: the terms used here."

// The component, with each part of its `scene` as if it were a parameter of its own.
function withScene(component) {
  const listeners = {}
  let parts = JSON.parse(component.scene)
  component.on("scene", () => {
    const before = parts
    parts = JSON.parse(component.scene)
    for (const name in parts) {
      if (JSON.stringify(parts[name]) != JSON.stringify(before[name])) listeners[name]?.forEach((listener) => listener())
    }
  })
  const on = (name, listener) => name in parts ? (listeners[name] ??= []).push(listener) : component.on(name, listener)
  return new Proxy({}, {get: (_, name) => name == "on" ? on : name in parts ? parts[name] : component[name]})
}

// The line to the server. A slider or a drag waits for each answer and then sends only its latest value, so that
// it leaves no backlog.
function openLine(model) {
  let serial = 0
  const unsent = new Map()
  const post = (message) => model.send_msg({...message, serial: ++serial})
  const flush = () => {
    for (const message of unsent.values()) post(message)
    unsent.clear()
  }
  const line = {
    settled: () => model.answered >= serial && !unsent.size,
    limit: () => model.header.limit,
    send(message) {
      flush()
      post(message)
      line.changed()
    },
    latest(key, message) {
      unsent.set(key, message)
      if (model.answered >= serial) flush()
      line.changed()
    },
    set: (name, text) => line.latest(`set ${name}`, {set: name, text}),
  }
  model.on("answered", () => { if (model.answered >= serial) flush() })
  return line
}

function save({filename, data}) {
  const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(data), (c) => c.charCodeAt(0))]))
  element("a", {href, download: filename}).click()
  setTimeout(() => URL.revokeObjectURL(href), 60000)
}

function makeHeader(model, line, root) {
  const button = (label, message) => element("button", {onclick: () => line.send(message)}, label)
  const fold = element("button", {className: "fold", "aria-label": "Show or hide the controls"}, "☰", element("span", {}, " Controls"))
  const setFolded = (folded) => {
    root.classList.toggle("folded", folded)
    fold.setAttribute("aria-expanded", !folded)
  }
  fold.onclick = () => setFolded(!root.classList.contains("folded"))
  PHONE.onchange = () => {
    setFolded(PHONE.matches)
    line.send({narrow: PHONE.matches})
  }
  setFolded(PHONE.matches)
  const heading = element("h1"), links = element("nav"), toggles = element("div", {className: "toggles"})
  const show = () => {
    const {title, pages, page, pressed} = model.header
    root.hidden = !pages
    if (root.hidden) return
    if (!links.children.length) {
      document.title = heading.textContent = title
      links.append(...pages.map(([name, label]) => button(label, {go: name})))
      toggles.append(...Object.keys(pressed).map((name) => button(name[0].toUpperCase() + name.slice(1), {press: name})))
      toggles.append(button("Glossary", {press: "glossary"}), helpButton(ABOUT_HEADER))
      if (PHONE.matches) line.send({narrow: true})
      document.getElementById("starting")?.remove()
    }
    pages.forEach(([name], i) => links.children[i].setAttribute("aria-current", name == page ? "page" : "false"))
    Object.entries(pressed).forEach(([name, on], i) => {
      toggles.children[i].setAttribute("aria-pressed", on)
      root.classList.toggle(name, on)
    })
  }
  return [element("header", {}, fold, heading, links, toggles), show]
}

// A page's views. The arrow keys move between them, as in any list of tabs.
function makeTabs(model, line) {
  const list = element("div", {role: "tablist", "aria-label": "Views"}), el = element("div", {className: "tabs"})
  let built
  list.onkeydown = (event) => {
    const next = {ArrowLeft: event.target.previousSibling ?? list.lastChild, ArrowRight: event.target.nextSibling ?? list.firstChild}[event.key]
    next?.focus()
    next?.click()
  }
  const show = () => {
    const {tabs} = model.header
    el.hidden = !tabs
    if (!tabs) return
    if (built != JSON.stringify(tabs.options)) {
      built = JSON.stringify(tabs.options)
      list.replaceChildren(...tabs.options.map(([view, label]) => element("button", {role: "tab", onclick: () => line.send({view})}, label)))
      el.replaceChildren(list, ...tabs.help ? [helpButton(tabs.help)] : [])
    }
    tabs.options.forEach(([view], i) => Object.assign(list.children[i], {ariaSelected: view == tabs.chosen, tabIndex: view == tabs.chosen ? 0 : -1}))
  }
  return [el, show]
}

function makeEditor(model, line) {
  const el = element("div", {className: "editor"})
  let inputs = [], built
  const show = () => {
    const {headings = [], help = [], rows = [], positions = [], sortable} = model.cells
    el.hidden = !headings.length
    if (built != JSON.stringify([positions, sortable])) {
      built = JSON.stringify([positions, sortable])
      inputs = rows.map((row, r) => row.map((_, column) => element("input", {
        "aria-label": `${headings[column]}, row ${positions[r] + 1}`,
        onchange: (event) => line.send({row: positions[r], column, text: event.target.value}),
      })))
      const title = (heading) => sortable ? element("button", {className: "sort", onclick: () => line.send({sort: heading})}, heading) : heading
      const head = element("tr", {}, element("th", {}, "Row"), ...headings.map((heading, i) => element("th", {}, title(heading), helpButton(help[i]))))
      const body = inputs.map((row, r) => element("tr", {}, ...[String(positions[r] + 1), ...row].map((cell) => element("td", {}, cell))))
      el.replaceChildren(element("table", {}, head, ...body))
    }
    inputs.forEach((row, r) => row.forEach((input, c) => {
      // What is being typed stays, unless the cell itself has changed.
      if (input.shown != rows[r][c] || !input.matches(":focus")) input.value = rows[r][c]
      input.shown = rows[r][c]
    }))
  }
  return [el, show]
}

function makeStatus(model, line) {
  const bar = element("progress", {"aria-label": "Progress"})
  const text = element("span", {role: "status"})
  const button = element("button", {onclick: () => line.send({press: model.status.name})})
  const el = element("div", {className: "status"}, bar, text, button)
  const show = () => {
    el.hidden = !model.status.name
    if (!el.hidden) [bar.value, text.textContent, button.textContent] = [model.status.fraction, model.status.text, model.status.label]
  }
  return [el, show]
}

// The plots fill the screen, but for what stands above them and the first rows of the table, which is their legend.
// They take no room back from the table, and so do not jump.
function keepRoom(root, above, table) {
  const LEAST = 80, MOST = 215, MOST_ABOVE = 260, MOST_IN_LESSON = 420  // pixels
  let room
  const measure = () => {
    room = Math.min(Math.max(room, table.offsetHeight), MOST)
    const taken = Math.min(above.reduce((sum, part) => sum + part.offsetHeight, 0), root.classList.contains("lessons") ? MOST_IN_LESSON : MOST_ABOVE)
    root.style.setProperty("--table", `${room}px`)
    root.style.setProperty("--above", `${taken}px`)
  }
  const observer = new ResizeObserver(() => requestAnimationFrame(measure))
  for (const part of [...above, table]) observer.observe(part)
  return () => {
    room = LEAST
    requestAnimationFrame(measure)
  }
}

// The address follows the settings. Its entry is replaced, as browsers limit how often that may be done and Back
// should not undo each move of a slider; only where one page opens another is an entry added.
function followAddress(model, line) {
  let timer, jumps, written
  const write = (address) => history.replaceState(null, "", "?s=" + address)
  addEventListener("popstate", () => {
    clearTimeout(timer)
    line.send({open: new URLSearchParams(location.search).get("s") ?? ""})
  })
  return () => {
    clearTimeout(timer)
    if (!model.address) return
    if (written && model.jumps != jumps) {
      write(written)
      history.pushState(null, "", "?s=" + model.address)
    }
    jumps = model.jumps
    written = model.address
    timer = setTimeout(() => write(written), 100)
  }
}

// A typed table is in no link, so the tab holds it over a reload, or a visit elsewhere and Back.
function keepTyped(model, line) {
  let started = false
  return () => {
    if (!model.keeping.key) return
    try {
      const reloaded = ["reload", "back_forward"].includes(performance.getEntriesByType("navigation")[0]?.type)
      const held = JSON.parse(sessionStorage.confsetTyped ?? "{}")
      if (!started && reloaded && Object.keys(held).length) line.send({typed: held})
      else sessionStorage.confsetTyped = JSON.stringify(model.typed)
    } catch { /* storage may be forbidden, or full */ }
    started = true
  }
}

export function render({model: component}) {
  const model = withScene(component)
  const line = openLine(model)
  const root = element("div", {className: "frame"})
  const forms = {
    form: new Form(line, "aside", {"aria-label": "Controls"}),
    lesson: new Form(line, "div", {className: "lesson"}),
    tools: new Form(line, "div", {className: "tools"}),
  }
  const [header, showHeader] = makeHeader(model, line, root)
  const [editor, showEditor] = makeEditor(model, line)
  const reading = makeReading(model, line)
  const [tabs, showTabs] = makeTabs(model, line)
  const [grid, showGrid] = makeGrid(line)
  const [enlarged, showEnlarged] = makeEnlarged(model, line)
  const [glossary, openGlossary] = makeGlossary()
  const [status, showStatus] = makeStatus(model, line)
  const notes = element("div", {className: "notes"})
  const table = element("div", {className: "results"})
  const part = (className, child) => element("div", {className}, model.get_child(child))
  const top = element("div", {className: "top"}, forms.lesson.el, part("intro", "intro"))
  const middle = element("div", {className: "middle"}, editor, grid, enlarged)
  const main = element("main", {}, tabs, top, forms.tools.el, notes, reading.el, middle, table, part("prose", "prose"))
  root.append(header, forms.form.el, main, status, glossary, makeTip(root))
  const resetRoom = keepRoom(root, [tabs, top, forms.tools.el, notes, reading.el], table)

  // Values are shown only once the server has caught up, or a slider would jump back under the hand.
  line.changed = () => {
    root.setAttribute("aria-busy", !line.settled() || model.status.name == "stop_jobs")
    if (line.settled()) for (const form of [...Object.values(forms), reading.settings]) form.show(model.values)
  }
  table.onclick = ({target}) => target.dataset.sort && line.send({sort: target.dataset.sort})
  takeDrops(root, line)
  const showTyped = keepTyped(model, line)
  let unfolded = false
  const parts = {
    header: () => { showHeader(); showTabs(); resetRoom() },
    keeping: showTyped,
    typed: showTyped,
    cells: showEditor,
    reading: () => { reading.show(); line.changed() },
    plots() {
      const {plots} = model
      if (enlarged.hidden == !!plots.enlarged) main.scrollTop = 0
      showGrid(plots)
      showEnlarged(plots)
    },
    status: () => { showStatus(); line.changed() },
    notes() {
      unfolded = notes.querySelector("details:not(.unfolded)")?.open ?? unfolded
      notes.innerHTML = model.notes  // escaped by explorer/ui/markup.py
      notes.querySelector("details")?.toggleAttribute("open", unfolded || !!notes.querySelector(".unfolded"))
    },
    table: () => { table.innerHTML = model.table },
    address: followAddress(model, line),
    values: line.changed,
    // The server may have taken an edit and undone it between two scenes.
    answered: () => { line.changed(); if (line.settled()) showEditor() },
    beat: () => model.beat && requestAnimationFrame(() => model.send_msg({seen: model.beat})),
  }
  for (const [name, form] of Object.entries(forms)) {
    parts[name] = () => { form.build(model[name], model.header.page); form.show(line.settled() ? model.values : {}) }
  }
  for (const [name, show] of Object.entries(parts)) {
    model.on(name, show)
    show()
  }
  model.on("msg:custom", (message) => message.glossary ? openGlossary(message.glossary) : save(message))
  window.lifeline?.attach(model, line)
  return root
}
