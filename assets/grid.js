// The grid of live plots.

const LEAST_WIDTH = 230  // of a plot, in pixels
const LEAST_BESIDE = 200  // of one that stands beside the main plot

// Columns and rows for `count` plots. A main plot takes four cells, if the others fit in two rows beside it.
function gridShape(count, width, hasMain) {
  const beside = Math.ceil((count - 1) / 2)
  if (hasMain && count >= 3 && width >= Math.max(4 * LEAST_WIDTH, (2 + beside) * LEAST_BESIDE)) return {across: 2 + beside, rows: 2, featured: true}
  const wanted = count == 4 ? 2 : count < 7 ? 3 : 4
  const across = Math.max(Math.min(wanted, count, Math.floor(width / LEAST_WIDTH)), 1)
  return {across, rows: Math.ceil(count / across) || 1, featured: false}
}

function makeGrid(line) {
  const el = element("div", {className: "plots"}), plots = []
  let shown = [], width = innerWidth
  const arrange = () => {
    const mains = shown.filter((chart) => chart.main), main = mains.length == 1 ? shown.indexOf(mains[0]) : -1
    const {across, rows, featured} = gridShape(shown.length, width, main >= 0)
    el.style.setProperty("--across", across)
    el.style.setProperty("--rows", rows)
    const first = main == 0 ? 1 : 0
    plots.forEach((plot, i) => {
      plot.el.classList.toggle("main", i == main)
      plot.el.classList.toggle("featured", featured && i == main)
      plot.el.classList.toggle("wide", featured && shown.length % 2 == 0 && i == first)
    })
  }
  new ResizeObserver(([{contentRect}]) => {
    if (contentRect.width) width = contentRect.width
    requestAnimationFrame(arrange)
  }).observe(el)
  const show = ({charts, ink, clickable, framed, whole}) => {
    shown = charts
    el.hidden = !charts.length
    while (plots.length < charts.length) {
      plots.push(new Chart(line))
      el.append(plots.at(-1).el)
    }
    arrange()
    plots.forEach((plot, i) => {
      const chart = charts[i]
      plot.el.hidden = !chart
      if (chart) plot.show({...chart, clickable: clickable.includes(chart.name), framed: framed.includes(chart.name), whole}, ink)
    })
  }
  return [el, show]
}
