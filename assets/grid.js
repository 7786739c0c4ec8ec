// The grid of live plots.

const LEAST_WIDTH = 230  // of a plot, in pixels

// Columns and rows for `count` plots. A main plot takes four cells, where the others then fill the rest.
function gridShape(count, fitting, hasMain) {
  if (hasMain && fitting >= 4 && count >= 3 && count <= 5) return {across: count == 3 ? 3 : 4, rows: 2, featured: true}
  const wanted = count == 4 ? 2 : count < 7 ? 3 : 4
  const across = Math.max(Math.min(wanted, count, fitting), 1)
  return {across, rows: Math.ceil(count / across) || 1, featured: false}
}

function makeGrid(line) {
  const el = element("div", {className: "plots"}), plots = []
  let shown = [], fitting = Math.floor(innerWidth / LEAST_WIDTH)
  const arrange = () => {
    const mains = shown.filter((chart) => chart.main), main = mains.length == 1 ? shown.indexOf(mains[0]) : -1
    const {across, rows, featured} = gridShape(shown.length, fitting, main >= 0)
    el.style.setProperty("--across", across)
    el.style.setProperty("--rows", rows)
    const first = main == 0 ? 1 : 0
    plots.forEach((plot, i) => {
      plot.el.classList.toggle("main", i == main)
      plot.el.classList.toggle("featured", featured && i == main)
      plot.el.classList.toggle("wide", featured && shown.length == 4 && i == first)
    })
  }
  new ResizeObserver(([{contentRect}]) => {
    if (contentRect.width) fitting = Math.floor(contentRect.width / LEAST_WIDTH)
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
