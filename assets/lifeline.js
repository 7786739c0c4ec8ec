// Watches the line to the server, from the head of the page, so that it can speak even if the window never loads.
//
// Bokeh's own reconnection gives up after five tries, and needs a session and a token that expire within minutes.
// So a lost line is mended by loading the page again with the key of its visit, which explorer/ui/keeper.py holds.

window.lifeline = (() => {
  const ALLOW_FLAG = document.currentScript.dataset.flag  // confset serve and panel serve name it differently
  const PING_AFTER = 10000  // ms of silence
  const WARN_AFTER = 3  // seconds without an answer; counted in ticks, which stop while a laptop sleeps
  const GIVE_UP_AFTER = 4  // more seconds, once the server has answered by another route
  const SLOWEST_UPLOAD = 20000  // bytes a second
  const START_WITHIN = 45000  // ms
  const SMALL_FILE = "static/extensions/panel/images/favicon.ico"  // unlike the page, it starts no session
  const LOST = "The connection to the server was lost. Reconnecting…"

  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

  // What must outlast a reload: the visit's key, what it held, settings not yet answered, and failures in a row.
  const memory = {
    read() {
      try { return JSON.parse(sessionStorage.confsetLifeline) } catch { return {} }
    },
    write(entries) {
      try { sessionStorage.confsetLifeline = JSON.stringify(entries) } catch { /* storage may be forbidden */ }
    },
  }

  const address = new URL(location)
  const asked = address.searchParams.get("visit")
  const reloaded = document.wasDiscarded || performance.getEntriesByType("navigation")[0]?.type == "reload"
  const before = asked || reloaded ? memory.read() : {}
  let state = {...before, key: asked ?? before.key}
  let model, socket, leaving = false, mending = false

  function withKey(key) {
    const settings = model?.address ? `s=${model.address}` : location.search.slice(1).replace(/(^|&)visit=[^&]*/, "")
    return `${location.pathname}?${[settings, key && `visit=${key}`].filter(Boolean).join("&")}`
  }

  function reload() {
    leaving = true
    memory.write({...state, failures: (state.failures ?? 0) + 1})
    location.replace(withKey(state.key))
  }

  if (asked) history.replaceState(null, "", withKey(null))  // the key opens a visitor's own table: not for sharing
  else if (state.key) reload()  // the browser put the tab away, or the visitor reloaded while the line was down

  function say(text, {closable = false, blocking = false} = {}) {
    let bar = document.getElementById("lifeline")
    if (!bar) {
      bar = Object.assign(document.createElement("div"), {id: "lifeline"})
      bar.setAttribute("role", "alert")
      document.body.append(bar)
    }
    for (const other of document.body.children) other.inert = blocking && other != bar
    bar.classList.toggle("blocking", blocking)
    if (bar.firstChild?.textContent == text) return
    bar.hidden = !text
    bar.replaceChildren(Object.assign(document.createElement("span"), {textContent: text}))
    if (closable) bar.append(Object.assign(document.createElement("button"), {textContent: "Close", onclick: () => say("")}))
  }

  // The status of the page itself or of another path, or 0 if nothing answers.
  async function probe(path = location.pathname) {
    try {
      const options = {cache: "no-store", redirect: "manual", signal: AbortSignal.timeout(5000)}
      const response = await fetch(path, options)
      return response.type == "opaqueredirect" ? 401 : response.status  // a proxy's login page, most likely
    } catch {
      return 0
    }
  }

  const isBack = (status) => [200, 401, 403].includes(status)  // a refusal explains itself on loading

  async function mend(text = LOST) {
    if (mending || leaving) return
    mending = true
    memory.write(state)
    document.getElementById("starting")?.remove()
    say(text, {blocking: true})
    // At random, so that a whole class does not come back in the same instant.
    await pause((0.5 + Math.random()) * Math.min(300 * 4 ** (state.failures ?? 0), 30000))
    while (!isBack(await probe())) await pause((0.5 + Math.random()) * 1500)
    reload()
  }

  async function neverConnected() {
    if (!isBack(await probe())) return mend()
    mend(`The page loaded, but its live connection (a WebSocket) was refused. Start the server with ${ALLOW_FLAG} ` +
      `${location.host}; and if there is a proxy in between, it must pass on the Upgrade and Connection headers.`)
  }

  // Bokeh tells nobody when its first connection fails, nor when one goes silent, so its socket is watched here.
  let heardAt = Date.now(), unansweredBytes = 0, muteFor = 0, reachableFor = 0
  window.WebSocket = class extends WebSocket {
    constructor(url, protocols) {
      super(url, protocols)
      if (socket || protocols?.[0] != "bokeh") return
      socket = this
      let opened = false
      const timer = setInterval(() => {
        if (model) clearInterval(timer)
        else if (!opened) neverConnected()
        else if (!document.hidden) mend("The page did not finish loading. Trying again…")  // a hidden one is not drawn
      }, START_WITHIN)
      this.addEventListener("open", () => { opened = true })
      this.addEventListener("close", () => opened ? mend() : neverConnected())
      this.addEventListener("message", () => {
        if (muteFor >= WARN_AFTER && !mending) say("")
        heardAt = Date.now()
        unansweredBytes = muteFor = reachableFor = 0
      })
    }

    send(data) {
      if (this == socket) unansweredBytes += data.length ?? data.byteLength
      if (this.readyState == WebSocket.OPEN) super.send(data)
    }
  }

  // The server acknowledges every message, so silence after one means that the line or the server is stuck.
  function tick() {
    if (mending || leaving) return
    if (!unansweredBytes) {
      if (Date.now() - heardAt > PING_AFTER) ping()
      return
    }
    muteFor += 1
    if (muteFor < WARN_AFTER + unansweredBytes / SLOWEST_UPLOAD) return
    say("The server is not answering: the connection may be down. Waiting for it…")
    if (reachableFor) {
      reachableFor += 1
      if (reachableFor > GIVE_UP_AFTER) mend()
    } else {
      // These overlap, because the browser may hold six more dead connections, and tries each before a new one.
      probe(SMALL_FILE).then((status) => {
        if (muteFor && isBack(status)) reachableFor ||= 1
      })
    }
  }

  const ping = () => model.send_msg({ping: true})

  function sayWhatIsGone(key) {
    const restarted = state.key.split(".")[0] != key.split(".")[0]
    const why = restarted ? "The server was restarted." : "You were away for too long for the server to keep your place."
    const gone = state.holds?.length ? ` Gone, as no link holds it: ${state.holds.join("; ")}.` : ""
    say(`${why} This page's settings are back.${gone}`, {closable: true})
  }

  // A setting that the server never answered is given again after a reload. Giving one twice does no harm.
  function rememberUnanswered(line) {
    const {send, latest} = line
    line.send = (message) => {
      state.unanswered = {}
      send(message)
    }
    line.latest = (key, message) => {
      if (message.set) state.unanswered = {...state.unanswered, [key]: message}
      latest(key, message)
    }
    model.on("answered", () => { if (line.settled()) state.unanswered = {} })
  }

  function attach(given, line) {
    model = given
    let started = false
    const update = () => {
      const {key, holds, taken, failure} = model.keeping
      if (failure) {
        document.getElementById("starting")?.remove()
        return say(failure)
      }
      if (taken) {  // by another tab with the same key
        state = {}
        return reload()
      }
      if (!key) return
      if (!started) {
        started = true
        if (state.key && state.key != key) sayWhatIsGone(key)
        rememberUnanswered(line)
        for (const [name, message] of Object.entries(before.unanswered ?? {})) line.latest(name, message)
        setInterval(tick, 1000)
        for (const event of ["online", "offline"]) addEventListener(event, ping)
      }
      state = {...state, key, holds, failures: 0}
      memory.write({key, holds})
    }
    model.on("keeping", update)
    update()
  }

  // A tab that is closed or reloaded on purpose lets the server drop its jobs and its table at once.
  addEventListener("pagehide", (event) => {
    if (event.persisted || leaving || mending || muteFor >= WARN_AFTER) return
    leaving = true
    memory.write({})
    model?.send_msg({leaving: true})
  })

  addEventListener("load", () => {
    if (window.Bokeh) return
    mend("The page loaded, but its scripts did not. If a proxy serves it under a path, the address must end in a " +
      `slash, and the proxy must either strip that path or the server be started with --prefix PATH.`)
  })

  return {attach}
})()
