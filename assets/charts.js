// Bokeh plots from the descriptions of explorer/ui/charts.py. They are made here, not on the server, where the
// models of six plots held every other visitor up for half a second.

const {Models} = window.Bokeh
const make = (model, properties = {}) => new Models[model](properties)
const field = (name) => ({field: name})
const isLine = (series) => series.kind == "line" || series.kind == "area"

// A formatter's words are never read as TeX or HTML.
const TICK_WORDS = "return words.find(([place]) => place == tick)?.[1] ?? ''"
const HOVER_NUMBER = `if (format == "y" && rows) return rows[-Math.round(value)]?.[1] ?? ""
  return String(+(log && format == "y" ? 10 ** value : value).toPrecision(6))`

// At each paint Bokeh writes every renderer's style sheet again, unchanged, and the browser then restyles the plot.
const sheets = window.Bokeh.require("core/dom").InlineStyleSheet.prototype, rewrite = sheets.replace
sheets.replace = function (css, styles) {
  if (styles != null || css !== this.css) rewrite.call(this, css, styles)
}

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

const looks = (series, {ink, zoom}) => ({
  label: series.map((s) => s.label),
  color: series.map((s) => s.color == "ink" ? ink : s.color),
  size: series.map((s) => s.size * zoom),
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
      const corners = (values) => Array.from(value, (_, i) => values.slice(4 * i, 4 * i + 4))
      return {x: corners(x), y: corners(y), across, up, value}
    },
  },
  areas: {
    part: (chart) => chart.series.filter((s) => s.kind == "area"),
    columns: (series, look) => ({...points(series, (values) => [rings(values)]), ...looks(series, look)}),
  },
  lines: {
    part: (chart) => chart.series.filter(isLine),
    columns: (series, look) => ({...points(series), ...looks(series, look), dash: series.map((s) => s.dash)}),
  },
  marks: {
    part: (chart) => chart.series.filter((s) => !isLine(s)),
    columns(series, look) {
      const {x, y} = points(series, Array.from)
      const each = series.flatMap((s, i) => x[i].map(() => s))
      return {x: x.flat(), y: y.flat(), ...looks(each, look), marker: each.map((s) => s.kind)}
    },
  },
  // The ranges follow an invisible box, which is how Bokeh keeps an equal scale at any size.
  box: {part: (chart) => chart.ranges, columns: ([x, y]) => ({x, y})},
}

function glyphs(colors) {
  const curves = {xs: field("x"), ys: field("y")}, shade = {field: "value", transform: colors}, color = field("color")
  return {
    heat: make("Patches", {...curves, fill_color: shade, line_color: shade}),
    areas: make("MultiPolygons", {...curves, fill_color: color, fill_alpha: 0.1, line_color: null}),
    lines: make("MultiLine", {...curves, line_dash: field("dash"), line_color: color, line_width: field("size")}),
    marks: make("Scatter", {marker: field("marker"), size: field("size"), fill_color: color, line_color: color, line_width: 1.6}),
    box: make("Scatter", {size: 0, fill_color: null, line_color: null}),
  }
}

// One plot that can show any chart. It is built once; after that only what differs is assigned.
class Chart {
  constructor(line) {
    this.canvas = element("div", {className: "canvas", role: "img"})
    this.legend = element("div", {className: "legend"})
    this.el = element("div", {className: "chart"}, this.canvas, this.legend)
    this.shown = new Map()
    this.colors = make("LinearColorMapper", {palette: ["gray"]})
    this.layers = Object.fromEntries(Object.entries(glyphs(this.colors)).map(([name, glyph]) => [name, make("GlyphRenderer", {
      glyph, data_source: make("ColumnDataSource", {name}), selection_glyph: null, nonselection_glyph: null, muted_glyph: null,
    })]))
    const ticker = () => make("BasicTicker", {desired_num_ticks: 5, num_minor_ticks: 0})
    this.axes = [0, 1].map(() => make("LinearAxis", {ticker: ticker(), axis_label_text_font_style: "normal", axis_label_standoff: 2}))
    this.plainTicks = {ticker: this.axes[1].ticker, formatter: this.axes[1].formatter}
    this.grids = this.axes.map((axis, dimension) => make("Grid", {axis, dimension, grid_line_alpha: 0.08}))
    this.bar = make("ColorBar", {color_mapper: this.colors, width: 10, background_fill_color: null})
    this.message = make("Label", {x: 10, y: 10, x_units: "screen", y_units: "screen"})
    this.number = make("CustomJSHover", {code: HOVER_NUMBER})
    const range = () => make("DataRange1d", {renderers: [this.layers.box], range_padding: 0})
    this.plot = make("Figure", {
      title: make("Title"), x_range: range(), y_range: range(), renderers: Object.values(this.layers),
      below: [this.axes[0]], left: [this.axes[1]], right: [this.bar], center: [...this.grids, this.message],
      toolbar: make("Toolbar", {tools: this.hoverTools()}), toolbar_location: null,
      sizing_mode: "stretch_both", min_border: 6, min_border_right: 14,
      background_fill_color: null, border_fill_color: null, outline_line_color: null,
    })
    this.listen(line)
  }

  listen(line) {
    const {plot} = this
    const point = ({x, y}) => line.latest("point", {point: this.chart.name, x, y: this.chart.log ? 10 ** Math.min(y, 300) : y})
    const within = ({x, y}) => [[x, plot.x_range], [y, plot.y_range]].every(([at, range]) => range.min <= at && at <= range.max)
    plot.on_event("tap", (event) => within(event) && point(event))
    plot.on_event("panstart", (event) => { this.dragging = this.chart.draggable && within(event) })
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
    return [tool(lines, label, "$snap_x", "$snap_y"), tool(marks, label, "@x", "@y"), tool(heat, ["value", "@value{x}"], "@across", "@up")]
  }

  changed(name, value) {
    const text = JSON.stringify(value), differs = this.shown.get(name) !== text
    this.shown.set(name, text)
    return differs
  }

  showLayers() {
    for (const [name, {part, columns}] of Object.entries(LAYERS)) {
      // Axes that grew under a drag would carry the pointer outward, and so grow again.
      if ((name == "box" && this.dragging) || !this.changed(name, [part(this.chart), this.look])) continue
      this.layers[name].data_source.setv({data: columns(part(this.chart), this.look)}, {check_eq: false})
    }
  }

  show(chart, look) {
    const {plot} = this
    Object.assign(this, {chart, look})
    this.canvas.setAttribute("aria-label", chart.title)
    this.canvas.classList.toggle("draggable", chart.draggable)
    this.el.style.minHeight = `${chart.height * look.zoom}px`
    // Naming a hover tool's renderers again takes down the tip that it showed for the last chart.
    if (plot.name != chart.name) for (const tool of plot.toolbar.tools) tool.setv({renderers: tool.renderers}, {check_eq: false})
    plot.setv({name: chart.name, match_aspect: chart.equal})
    plot.title.text = chart.title
    this.message.setv({text: chart.message, visible: chart.message != ""})
    this.axes.forEach((axis, i) => { axis.axis_label = chart.labels[i] })
    if (this.changed("look", look)) this.restyle(look)
    if (this.changed("ticks", [chart.log, chart.ticks])) this.showTicks(chart)
    if (this.changed("legend", chart.legend)) this.legend.innerHTML = chart.legend  // escaped by explorer/ui/markup.py
    this.showLayers()
    this.bar.visible = chart.heat != null
    if (chart.heat) this.colors.setv(chart.heat.colors)
    if (!plot.document) {
      const own = new (window.Bokeh.require("document").Document)()
      own.add_root(plot)
      window.Bokeh.embed.add_document_standalone(own, this.canvas)
    }
  }

  restyle({ink, large}) {
    const text = (prefix, small, big) => ({[prefix + "text_color"]: ink, [prefix + "text_font_size"]: `${large ? big : small}px`})
    this.plot.title.setv(text("", 13, 26))
    for (const grid of this.grids) grid.grid_line_color = ink
    for (const axis of this.axes) {
      axis.setv({...text("axis_label_", 12, 20), ...text("major_label_", 12, 20), axis_line_color: ink, major_tick_line_color: ink})
    }
    this.bar.setv(text("major_label_", 12, 20))
    this.message.setv(text("", 14, 22))
  }

  showTicks({log, ticks}) {
    this.axes[1].setv(!ticks ? this.plainTicks : {
      ticker: make("FixedTicker", {ticks: ticks.map(([place]) => place)}),
      formatter: make("CustomJSTickFormatter", {code: TICK_WORDS, args: {words: ticks}}),
    })
    this.number.args = {log, rows: log ? null : ticks}
  }
}

// The grid of plots. `notes` counts those above it, which take room.
function makePlots(model, line) {
  const el = element("div", {className: "plots"}), plots = []
  let count = 0, fitting = 4
  const arrange = () => {
    const across = Math.max(Math.min(count == 4 ? 2 : count < 7 ? 3 : 4, count, fitting), 1)
    el.style.setProperty("--across", across)
    el.style.setProperty("--rows", Math.ceil(count / across) || 1)
  }
  new ResizeObserver(([{contentRect}]) => {
    if (contentRect.width) fitting = Math.floor(contentRect.width / 230)
    requestAnimationFrame(arrange)
  }).observe(el)
  const show = () => {
    const {charts, dark, large, notes = 0} = JSON.parse(model.plots)
    count = charts.length
    arrange()
    el.style.setProperty("--notes", Math.min(notes, 3))
    while (plots.length < count) {
      plots.push(new Chart(line))
      el.append(plots.at(-1).el)
    }
    plots.forEach((plot, i) => {
      plot.el.hidden = i >= count
      if (i < count) plot.show(charts[i], {ink: dark ? "#e6e6e6" : "#222222", zoom: large ? 1.6 : 1, large})
    })
  }
  return [el, show]
}
