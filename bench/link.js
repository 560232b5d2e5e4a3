// The layer at which every system is counted and delayed: what it hands to a TCP or UDP socket.
import { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import TinyQueue from 'tinyqueue'

/**
 * Totals for the whole process. `delay(from, to)` gives the one-way ms between two nodes, and may be set or unset at any
 * time. `newest` is the node that was started last.
 */
export const link = { bytes: 0, writes: 0, delay: undefined, newest: 0 }

/** The node that listens on each port, and the one that dialled each TCP connection. */
const listeners = new Map()
const diallers = new Map()

export function place(port, node) {
  listeners.set(Number(port), node)
}

/** Nodes start one after another, so a port that has yet to be placed is the newest one's. */
const nodeAt = (port) => listeners.get(port) ?? link.newest

const held = new TinyQueue([], (a, b) => a.due - b.due || a.order - b.order)
let order = 0
let timer

function release() {
  while (held.length > 0 && held.peek().due <= performance.now()) held.pop().send()
  clearTimeout(timer)
  if (held.length > 0) timer = setTimeout(release, Math.max(held.peek().due - performance.now(), 0))
}

const isDelaying = () => link.delay !== undefined || held.length > 0
const dueAt = (from, to) => performance.now() + (link.delay?.(from, to) ?? 0)

function hold(due, send) {
  const item = { due, order: order++, send }
  held.push(item)
  if (held.peek() !== item) return
  clearTimeout(timer)
  timer = setTimeout(release, Math.max(due - performance.now(), 0))
}

/** Each TCP socket's two nodes, and when its last write is due, so that a change of the delay never reorders it. */
const routes = new WeakMap()

function holdInOrder(socket, send) {
  const { localPort, remotePort } = socket
  const route = routes.get(socket) ?? {
    from: nodeAt(localPort),
    to: diallers.get(`${remotePort} ${localPort}`),
    due: 0
  }
  routes.set(socket, route)
  route.due = Math.max(route.due, dueAt(route.from, route.to ?? route.from))
  hold(route.due, send)
}

function count(data) {
  link.bytes += data.length
  link.writes++
}

/** A dial says which node makes it in its option `node`. */
export function tapTcp() {
  const { write, connect, destroySoon } = Socket.prototype
  Object.assign(Socket.prototype, {
    write(...args) {
      // Pipes, such as stderr, are sockets too.
      if (this.remotePort === undefined) return write.apply(this, args)
      count(args[0])
      if (!isDelaying()) return write.apply(this, args)
      holdInOrder(this, () => this.writable && write.apply(this, args))
      return !this.writableNeedDrain
    },
    connect(...args) {
      const [{ node: from, port }] = args.flat()
      const to = nodeAt(port)
      routes.set(this, { from, to, due: 0 })
      this.once('connect', () => diallers.set(`${this.localPort} ${port}`, from))
      if (link.delay === undefined) return connect.apply(this, args)
      // The kernel's handshake costs a round trip that no write shows.
      setTimeout(() => this.destroyed || connect.apply(this, args), directRoundTrip(from, to))
      return this
    },
    // A close must not overtake what was written before it.
    destroySoon() {
      if (isDelaying()) holdInOrder(this, () => destroySoon.call(this))
      else destroySoon.call(this)
    }
  })
}

/** Taps every socket of the same class as this one of hyperdht's. */
export function tapUdp(socket) {
  const prototype = Object.getPrototypeOf(socket)
  const { trySend } = prototype
  prototype.trySend = function (...args) {
    const [data, port] = args
    count(data)
    if (isDelaying()) hold(dueAt(nodeAt(this.address().port), nodeAt(port)), () => trySend.apply(this, args))
    else trySend.apply(this, args)
  }
}

export function directDelay(from, to) {
  return from === to ? 0 : (link.delay?.(from, to) ?? 0)
}

export function directRoundTrip(from, to) {
  return directDelay(from, to) + directDelay(to, from)
}

/** Lets an operation's aftermath finish, so that it isn't charged to the next. It spins, as a sleep would cool the CPU. */
export async function quiet() {
  for (let silent = 0, turns = 0; silent < 3 && turns < 1000; turns++) {
    const before = link.writes
    await nextTurn()
    silent = link.writes === before ? silent + 1 : 0
  }
}
