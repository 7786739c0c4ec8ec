// Native controls from the specs of explorer/ui/form.py. Text only ever goes in as text.

const UPLOAD_PIECE = 3 * 2 ** 20

function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag)
  for (const [name, value] of Object.entries(properties)) {
    if (name.includes("-") || name == "role") made.setAttribute(name, value)
    else made[name] = value
  }
  made.append(...children)
  return made
}

const labelled = (spec, input) => element("label", {}, element("span", spec.help ? {"data-help": spec.help} : {}, spec.label), input)
const ticked = (label, input) => element("label", {className: "tick"}, input, label)

function textBox(spec, line, tag = "input") {
  const box = element(tag, {name: spec.name, spellcheck: false, onchange: () => line.set(spec.name, box.value)})
  let shown
  const show = (text) => {
    if (box.ariaInvalid != String(text === null)) box.ariaInvalid = text === null
    // What is being typed stays, unless the setting itself has changed.
    if (text !== null && text !== box.value && (text !== shown || !box.matches(":focus"))) box.value = text
    shown = text
  }
  return [box, show]
}

async function upload(spec, line, file) {
  const piece = (start) => new Promise((resolve, reject) => {
    const reader = new FileReader()
    reader.onload = () => resolve(reader.result.split("base64,")[1] ?? "")
    reader.onerror = reject
    reader.readAsDataURL(file.slice(start, start + UPLOAD_PIECE))
  })
  const message = {upload: spec.name, filename: file.name ?? "the pasted table", size: file.size, start: 0, data: ""}
  if (file.size > line.limit() || file.size == 0) return line.send(message)
  for (let start = 0; start < file.size; start += UPLOAD_PIECE) line.send({...message, start, data: await piece(start)})
}

// Each maker gives the control, and a function that shows a value in it.
const MAKERS = {
  number(spec, line) {
    const [box, showText] = textBox(spec, line)
    if (!spec.stops.length) return [labelled(spec, box), showText]
    const slider = element("input", {type: "range", max: spec.stops.length - 1, "aria-label": `${spec.label} slider`})
    slider.oninput = () => line.set(spec.name, box.value = String(spec.stops[slider.value]))
    const show = (text) => {
      showText(text)
      if (text === null) return
      const distances = spec.stops.map((stop) => Math.abs(stop - text))
      const nearest = distances.indexOf(Math.min(...distances))
      if (slider.value != nearest) slider.value = nearest  // even the same value would be painted again
      slider.setAttribute("aria-valuetext", text)
    }
    return [element("div", {className: "number"}, labelled(spec, box), slider), show]
  },
  text(spec, line) {
    const [box, show] = textBox(spec, line)
    return [labelled(spec, box), show]
  },
  paste(spec, line) {
    const [box] = textBox(spec, line, "textarea")
    // As a file, so that a long table comes in pieces and meets the same limit.
    box.onchange = () => {
      if (!box.value.trim() || box.value == box.sent) return  // leaving the box after a paste is a change too
      box.sent = box.value
      upload({name: "file"}, line, new Blob([box.value]))
    }
    box.onpaste = () => {
      box.sent = ""
      setTimeout(box.onchange)
    }
    return [labelled(spec, box)]
  },
  option(spec, line) {
    const options = spec.options.map(([value, label]) => element("option", {value}, label))
    const select = element("select", {"aria-label": spec.label, onchange: () => line.set(spec.name, select.value)}, ...options)
    return [labelled(spec, select), (text) => { select.selectedIndex = Math.max(options.findIndex((o) => o.value == text), 0) }]
  },
  several(spec, line) {
    const onchange = () => line.set(spec.name, boxes.filter((box) => box.checked).map((box) => box.value).join(","))
    const boxes = spec.options.map(([value]) => element("input", {type: "checkbox", value, onchange}))
    const group = element("fieldset", {}, element("legend", {}, spec.label), ...boxes.map((box, i) => ticked(spec.options[i][1], box)))
    return [group, (text) => boxes.forEach((box) => { box.checked = (text ?? "").split(",").includes(box.value) })]
  },
  flag(spec, line) {
    const box = element("input", {type: "checkbox", onchange: () => line.set(spec.name, String(box.checked))})
    return [ticked(spec.label, box), (text) => { box.checked = text == "true" }]
  },
  action: (spec, line) => [element("button", {disabled: !!spec.disabled, onclick: () => line.send({press: spec.name})}, spec.label)],
  download: (spec, line) => [element("button", {className: "download", onclick: () => line.send({press: spec.name})}, spec.label)],
  upload(spec, line) {
    const input = element("input", {type: "file", name: spec.name})
    input.take = (file) => {
      const pasted = spec.name == "file" && input.closest("aside").querySelector("textarea")
      if (pasted) pasted.value = pasted.sent = ""
      upload(spec, line, file)
    }
    // The server says which file is open. The input holds none, so the same file can be chosen again after an edit.
    input.onchange = () => {
      if (input.files.length) input.take(input.files[0])
      input.value = ""
    }
    const label = labelled(spec, input)
    return [element("div", {}, label, element("p", {className: "opened", hidden: !spec.opened}, `Open: ${spec.opened}`))]
  },
}

// A file may be dropped anywhere. Off the controls for files it goes to the first of its kind, or else to the
// page as the user's own table. It never replaces the page.
function takeDrops(root, line) {
  const hasFiles = (event) => event.dataTransfer?.types.includes("Files")
  root.ondragover = (event) => {
    if (!hasFiles(event)) return
    event.preventDefault()
    event.dataTransfer.dropEffect = "copy"
  }
  root.ondrop = (event) => {
    if (!hasFiles(event)) return
    event.preventDefault()
    const [file, another] = event.dataTransfer.files
    if (!file) return
    if (another) return line.send({refuse: "several"})
    root.querySelector(":focus")?.blur()  // what was being typed is for the last table
    const isDesign = /\.json$/i.test(file.name), suits = (input) => (input.name == "open_design") == isDesign
    const input = event.target.closest(".is-upload")?.querySelector("input") ?? [...root.querySelectorAll("input[type=file]")].find(suits)
    if (input) input.take(file)
    else if (isDesign) line.send({refuse: "design"})
    else upload({name: "file"}, line, file)
  }
}

// A control with its question mark, and the function that shows a value in it.
function makeControl(spec, line) {
  const [control, show] = MAKERS[spec.kind](spec, line)
  const el = element("div", {className: `control is-${spec.kind}`}, control)
  if (spec.help) {
    for (const input of el.querySelectorAll("input, select, textarea, button")) input.setAttribute("aria-description", spec.help)
    el.append(helpButton(spec.help))
  }
  return [el, show]
}

// Rows of controls. A row that has not changed stays in place, and so keeps the keyboard's focus.
class Form {
  constructor(line, tag, properties) {
    this.line = line
    this.el = element(tag, properties)
    this.rows = new Map()
  }

  build(rows, owner = "") {
    const old = this.rows
    this.rows = new Map(rows.map((specs) => {
      const key = owner + JSON.stringify(specs)
      const controls = old.has(key) ? [] : specs.map((spec) => [spec.name, ...makeControl(spec, this.line)])
      return [key, old.get(key) ?? {controls, el: element("div", {className: "row"}, ...controls.map((c) => c[1]))}]
    }))
    for (const [key, row] of old) if (!this.rows.has(key)) row.el.remove()
    let position = 0
    for (const {el} of this.rows.values()) {
      if (this.el.children[position] !== el) this.el.insertBefore(el, this.el.children[position] ?? null)
      position += 1
    }
    this.el.hidden = !rows.length
  }

  show(values) {
    for (const row of this.rows.values()) for (const [name, , show] of row.controls) if (name in values) show?.(values[name])
  }
}
