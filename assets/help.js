// Sentences of help. Anything with a data-help shows it under the mouse or the keyboard's focus; a finger, which can
// do neither, taps the question mark beside it.

const HOVER_DELAY = 350  // ms, so that a pointer on its way elsewhere opens nothing

const helpButton = (text) => element("button", {className: "help", "aria-label": "Help", "aria-description": text, "data-help": text})

function makeTip(root) {
  const tip = element("div", {className: "tip", role: "tooltip", hidden: true})
  let owner, timer
  const hide = () => {
    clearTimeout(timer)
    tip.hidden = true
    owner = null
  }
  const show = (target) => {
    hide()
    if (!target?.isConnected) return
    owner = target
    tip.textContent = target.dataset.help
    tip.hidden = false
    const box = target.getBoundingClientRect(), {offsetWidth: width, offsetHeight: height} = tip
    const below = box.bottom + height + 12 < innerHeight
    tip.style.left = `${Math.max(6, Math.min(box.left - 20, innerWidth - width - 6))}px`
    tip.style.top = `${below ? box.bottom + 6 : box.top - height - 6}px`
  }
  const helped = (event) => event.target.closest?.("[data-help]")
  root.addEventListener("pointerover", (event) => {
    const target = helped(event)
    if (event.pointerType != "mouse" || target == owner) return
    hide()
    if (target) timer = setTimeout(show, target.matches(".help") ? 0 : HOVER_DELAY, target)
  })
  root.addEventListener("focusin", (event) => event.target.matches(".help:focus-visible") ? show(event.target) : hide())
  root.addEventListener("click", (event) => event.target.matches(".help") ? show(event.target) : hide())
  root.addEventListener("keydown", (event) => {
    if (event.key == "Escape" && owner) event.stopPropagation()
    if (event.key != "Tab") hide()
  })
  // The keyboard's focus scrolls its question mark into view, and the tip must follow.
  root.addEventListener("scroll", () => owner?.matches(":focus-visible") ? show(owner) : hide(), true)
  return tip
}

function makeGlossary() {
  const text = element("article"), close = element("button", {onclick: () => dialog.close()}, "Close")
  const dialog = element("dialog", {"aria-label": "Glossary", onclick: (event) => event.target == dialog && dialog.close()}, close, text)
  const open = (html) => {
    text.innerHTML = html  // the project's own docs/glossary.md
    dialog.showModal()
  }
  return [dialog, open]
}
