// Bokeh plots from the descriptions of explorer/ui/charts.py. They are made here, not on the server, where the
// models of six plots held every other visitor up for half a second.

const {Models} = window.Bokeh
const make = (model, properties = {}) => new Models[model](properties)
const field = (name) => ({field: name})
const isLine = (series) => series.kind == "line" || series.kind == "area"

// A formatter's words are never read as TeX or HTML.
const TICK_WORDS = "return words.find(([place]) => place == tick)?.[1] ?? ''"
const HOVER_NUMBER = `const axis = "xy".indexOf(format)
  if (axis >= 0 && smooth) value = special_vars[format]
  if (axis == 1 && rows) return rows[-Math.round(value)]?.[1] ?? ""
  if (axis < 0 && smooth) return "about " + +value.toPrecision(3)
  return String(+(log[axis] ? 10 ** value : value).toPrecision(6))`
const MARKER_EDGE = 1.6

const within = (plot, {x, y}) => [[x, plot.x_range], [y, plot.y_range]].every(([at, {start, end}]) => start <= at && at <= end)

function unpacked(text) {
  const raw = atob(text), bytes = new Uint8Array(raw.length)
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i)
  return new Float64Array(bytes.buffer)
}

function rings(values) {
  const found = [[]]
  for (const value of values) isNaN(value) ? found.push([]) : found.at(-1).push(value)
  return found
}

const looks = (series, ink) => ({
  label: series.map((s) => s.label),
  color: series.map((s) => s.color == "ink" ? ink : s.color),
  size: series.map((s) => s.size),
})
const points = (series, shape = (values) => values) => ({
  x: series.map((s) => shape(unpacked(s.x))),
  y: series.map((s) => shape(unpacked(s.y))),
})

// Each layer takes its part of a chart, and turns that into the columns of its data source.
const LAYERS = {
  heat: {
    part: (chart) => chart.heat,
    columns(heat) {
      const [x, y, across, up, value] = ["x", "y", "across", "up", "value"].map((name) => unpacked(heat?.[name] ?? ""))
      const patches = (all) => (heat?.rings ?? []).map((count) => [all.splice(0, count)])
      const nodes = (values) => value.map((_, i) => values[i] ?? 0)
      return {x: patches(rings(x)), y: patches(rings(y)), across: nodes(across), up: nodes(up), value}
    },
  },
  areas: {
    part: (chart) => chart.series.filter((s) => s.kind == "area"),
    columns: (series, ink) => ({...points(series, (values) => [rings(values)]), ...looks(series, ink)}),
  },
  lines: {
    part: (chart) => chart.series.filter(isLine),
    columns: (series, ink) => ({...points(series), ...looks(series, ink), dash: series.map((s) => s.dash)}),
  },
  marks: {
    part: (chart) => chart.series.filter((s) => !isLine(s)),
    columns(series, ink) {
      const {x, y} = points(series, Array.from)
      const each = series.flatMap((s, i) => x[i].map(() => s))
      return {x: x.flat(), y: y.flat(), ...looks(each, ink), marker: each.map((s) => s.kind)}
    },
  },
  // The ranges follow an invisible box, which is how Bokeh keeps an equal scale at any size.
  box: {part: (chart) => chart.ranges, columns: ([x, y]) => ({x, y})},
}

function glyphs(colors) {
  const curves = {xs: field("x"), ys: field("y")}, shade = {field: "value", transform: colors}, color = field("color")
  return {
    heat: make("MultiPolygons", {...curves, fill_color: shade, line_color: shade}),
    areas: make("MultiPolygons", {...curves, fill_color: color, fill_alpha: 0.1, line_color: null}),
    lines: make("MultiLine", {...curves, line_dash: field("dash"), line_color: color, line_width: field("size")}),
    marks: make("Scatter", {marker: field("marker"), size: field("size"), fill_color: color, line_color: color, line_width: MARKER_EDGE}),
    box: make("Scatter", {size: 0, fill_color: null, line_color: null}),
  }
}

// One plot that can show any chart. It is built once; after that only what differs is assigned.
class Chart {
  constructor(line) {
    this.canvas = element("div", {className: "canvas", role: "img"})
    this.legend = element("div", {className: "legend"})
    this.help = helpButton("")
    this.whole = element("button", {className: "whole", onclick: () => line.set("whole", String(!this.chart.whole))})
    this.enlarge = element("button", {className: "enlarge", "data-help": "Enlarge, to zoom, pan and hide curves.", onclick: () => line.send({enlarge: this.chart.name})})
    this.title = element("h2", {onclick: this.enlarge.onclick})
    this.message = element("p", {className: "message"})
    const head = element("div", {className: "head"}, this.title, this.whole, this.help, this.enlarge)
    this.el = element("div", {className: "chart"}, head, this.message, this.canvas, this.legend)
    this.shown = new Map()
    this.colors = make("LinearColorMapper", {palette: ["gray"]})
    this.layers = Object.fromEntries(Object.entries(glyphs(this.colors)).map(([name, glyph]) => [name, make("GlyphRenderer", {
      glyph, data_source: make("ColumnDataSource", {name}), selection_glyph: null, nonselection_glyph: null, muted_glyph: null,
    })]))
    const ticker = () => make("BasicTicker", {desired_num_ticks: 5, num_minor_ticks: 0})
    this.axes = [0, 1].map(() => make("LinearAxis", {ticker: ticker(), axis_label_text_font_style: "normal", axis_label_standoff: 2}))
    this.axes[0].major_label_policy = make("NoOverlap", {min_distance: 8})
    this.plainTicks = this.axes.map(({ticker, formatter}) => ({ticker, formatter}))
    this.grids = this.axes.map((axis, dimension) => make("Grid", {axis, dimension, grid_line_alpha: 0.08}))
    this.bar = make("ColorBar", {color_mapper: this.colors, width: 10, background_fill_color: null})
    this.number = make("CustomJSHover", {code: HOVER_NUMBER})
    const range = () => make("DataRange1d", {renderers: [this.layers.box], range_padding: 0})
    this.plot = make("Figure", {
      title: null, x_range: range(), y_range: range(),
      below: [this.axes[0]], left: [this.axes[1]], right: [this.bar], center: this.grids,
      toolbar: make("Toolbar", {tools: this.hoverTools()}), toolbar_location: null,
      sizing_mode: "stretch_both", min_border: 6, min_border_right: 14,
      background_fill_color: null, border_fill_color: null, outline_line_color: null,
    })
    this.listen(line)
  }

  listen(line) {
    const {plot} = this
    const point = ({x, y}) => line.latest("point", {point: this.chart.name, x: unscaled(x, 0), y: unscaled(y, 1)})
    const unscaled = (value, axis) => this.chart.log[axis] ? 10 ** Math.min(value, 300) : value
    plot.on_event("tap", (event) => this.chart.clickable && within(plot, event) ? point(event) : this.enlarge.click())
    plot.on_event("panstart", (event) => { this.dragging = this.chart.draggable && within(plot, event) })
    plot.on_event("pan", (event) => this.dragging && point(event))
    plot.on_event("panend", (event) => {
      if (this.dragging) point(event)
      this.dragging = false
      this.showLayers()
    })
  }

  hoverTools() {
    const {lines, marks, heat} = this.layers
    const tool = (renderer, first, x, y) => make("HoverTool", {
      renderers: [renderer], tooltips: [first, ["x", x + "{x}"], ["y", y + "{y}"]], line_policy: "nearest", limit: 2,
      formatters: {[x]: this.number, [y]: this.number, "@value": this.number},
    })
    const label = ["", "@label"]
    return [tool(lines, label, "$snap_x", "$snap_y"), tool(marks, label, "@x", "@y"), tool(heat, ["value", "@value{value}"], "@across", "@up")]
  }

  changed(name, value) {
    const text = JSON.stringify(value), differs = this.shown.get(name) !== text
    this.shown.set(name, text)
    return differs
  }

  showLayers() {
    for (const [name, {part, columns}] of Object.entries(LAYERS)) {
      // Axes that grew under a drag would carry the pointer outward, and so grow again.
      if ((name == "box" && this.dragging) || !this.changed(name, [part(this.chart), this.ink])) continue
      this.layers[name].data_source.setv({data: columns(part(this.chart), this.ink)}, {check_eq: false})
    }
  }

  // Each paint restyles the element of every renderer, drawn or not, so a plot has only those that it needs.
  attachLayers(chart) {
    const used = Object.keys(LAYERS).filter((name) => name == "heat" ? chart.heat : LAYERS[name].part(chart).length)
    if (this.changed("layers", used)) this.plot.renderers = used.map((name) => this.layers[name])
    this.bar.visible = chart.heat != null
    if (chart.heat) this.colors.setv(chart.heat.colors)
  }

  showHead({title, help, message, framed, whole}) {
    this.title.textContent = title
    this.canvas.setAttribute("aria-label", title)
    this.enlarge.setAttribute("aria-label", `Enlarge: ${title}`)
    this.help.hidden = !help
    this.help.dataset.help = this.help.ariaDescription = help
    this.whole.hidden = !framed
    this.whole.textContent = whole ? "Close in" : "Whole space"
    this.message.textContent = message
  }

  show(chart, ink) {
    const {plot} = this, {title, help, message, framed, whole} = chart
    Object.assign(this, {chart, ink})
    if (this.changed("head", [title, help, message, framed, whole])) this.showHead(chart)
    this.canvas.classList.toggle("draggable", chart.draggable)
    this.legend.classList.toggle("spare", !chart.own_legend)
    this.el.style.minHeight = `${chart.height}px`
    // Naming a hover tool's renderers again takes down the tip that it showed for the last chart.
    if (plot.name != chart.name) for (const tool of plot.toolbar.tools) tool.setv({renderers: tool.renderers}, {check_eq: false})
    plot.setv({name: chart.name, match_aspect: chart.equal})
    this.axes.forEach((axis, i) => { axis.axis_label = chart.labels[i] })
    if (this.changed("ink", ink)) this.restyle(ink)
    if (this.changed("ticks", [chart.log, chart.ticks, chart.heat?.smooth])) this.showTicks(chart)
    if (this.changed("legend", chart.legend)) this.legend.innerHTML = chart.legend  // escaped by explorer/ui/markup.py
    this.showLayers()
    this.attachLayers(chart)
    if (!plot.document) {
      // A document of its own, like the page's but unknown to the server.
      const own = new window.Bokeh.documents[0].constructor()
      own.add_root(plot)
      window.Bokeh.embed.add_document_standalone(own, this.canvas)
    }
  }

  restyle(ink) {
    const text = (prefix) => ({[prefix + "text_color"]: ink, [prefix + "text_font_size"]: "12px"})
    for (const grid of this.grids) grid.grid_line_color = ink
    for (const axis of this.axes) axis.setv({...text("axis_label_"), ...text("major_label_"), axis_line_color: ink, major_tick_line_color: ink})
    this.bar.setv(text("major_label_"))
  }

  showTicks({log, ticks, heat}) {
    ticks.forEach((words, i) => this.axes[i].setv(!words ? this.plainTicks[i] : {
      ticker: make("FixedTicker", {ticks: words.map(([place]) => place)}),
      formatter: make("CustomJSTickFormatter", {code: TICK_WORDS, args: {words}}),
    }))
    this.number.args = {log, rows: log[1] ? null : ticks[1], smooth: !!heat?.smooth}
  }
}
