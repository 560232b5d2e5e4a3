// The layer at which every system is counted and delayed: what it hands to a TCP or UDP socket.
import { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'

/** Totals for the whole process, and the one-way delay in ms, which may be changed at any time. */
export const link = { bytes: 0, writes: 0, delay: 0 }

/** One queue for all sockets, so that a change of the delay never reorders a stream. */
const held = []

function release() {
  while (held.length > 0 && held[0].due <= performance.now()) held.shift().send()
  if (held.length > 0) setTimeout(release, Math.max(held[0].due - performance.now(), 0))
}

const isDelaying = () => link.delay > 0 || held.length > 0

function hold(send) {
  if (held.push({ due: performance.now() + link.delay, send }) === 1) setTimeout(release, link.delay)
}

function count(data) {
  link.bytes += data.length
  link.writes++
}

export function tapTcp() {
  const { write, connect, destroySoon } = Socket.prototype
  Object.assign(Socket.prototype, {
    write(...args) {
      // Pipes, such as stderr, are sockets too.
      if (this.remotePort === undefined) return write.apply(this, args)
      count(args[0])
      if (!isDelaying()) return write.apply(this, args)
      hold(() => this.writable && write.apply(this, args))
      return !this.writableNeedDrain
    },
    // The kernel's handshake costs a round trip that no write shows.
    connect(...args) {
      if (link.delay === 0) return connect.apply(this, args)
      setTimeout(() => this.destroyed || connect.apply(this, args), 2 * link.delay)
      return this
    },
    // A close must not overtake what was written before it.
    destroySoon() {
      if (isDelaying()) hold(() => destroySoon.call(this))
      else destroySoon.call(this)
    }
  })
}

/** Taps every socket of the same class as this one of hyperdht's. */
export function tapUdp(socket) {
  const prototype = Object.getPrototypeOf(socket)
  const { trySend } = prototype
  prototype.trySend = function (...args) {
    count(args[0])
    if (isDelaying()) hold(() => trySend.apply(this, args))
    else trySend.apply(this, args)
  }
}

/** Lets an operation's aftermath finish, so that it isn't charged to the next. It spins, as a sleep would cool the CPU. */
export async function quiet() {
  for (let silent = 0, turns = 0; silent < 3 && turns < 1000; turns++) {
    const before = link.writes
    await nextTurn()
    silent = link.writes === before ? silent + 1 : 0
  }
}
