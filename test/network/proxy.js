import { once } from 'node:events'
import { connect, createServer } from 'node:net'

export const portOf = (node) => Number(node.getMultiaddrs()[0].getComponents()[1].value)

/** A server on loopback that ends with the test, and all its sockets with it. */
export async function server(t, onSocket, { host = '127.0.0.1', port = 0 } = {}) {
  const sockets = new Set()
  const track = (socket) => {
    sockets.add(socket)
    return socket.setNoDelay().on('error', () => {})
  }
  const made = {
    connections: 0,
    /** Drops its connections, and goes on taking new ones. */
    reload() {
      for (const socket of sockets) socket.destroy()
    }
  }
  const listener = createServer((socket) => {
    made.connections++
    onSocket(track(socket), track)
  })
  await once(listener.listen(port, host), 'listening')
  t.after(() => {
    listener.close()
    made.reload()
  })
  return Object.assign(made, { address: `/ip4/${host}/tcp/${listener.address().port}` })
}

/** Takes connections and says nothing, which to a dialler is as good as a firewall that drops its packets. */
export const silentServer = (t, options) => server(t, (socket) => socket.resume(), options)

/**
 * Passes connections on to the port that `target` gives, or hangs up if it gives none. Each begins after `delay` ms,
 * and its answers come at `bytesPerMs`.
 */
export function proxy(t, target, { delay = 0, bytesPerMs = Infinity } = {}) {
  return server(t, (near, track) => {
    const pass = () => {
      const port = target()
      if (port === undefined || near.destroyed) return near.destroy()
      const far = track(connect(port, '127.0.0.1'))
      near.on('close', () => far.destroy()).pipe(far)
      far.on('close', () => near.end())
      far.on('data', (chunk) => {
        near.write(chunk)
        if (chunk.length < bytesPerMs) return
        far.pause()
        setTimeout(() => far.resume(), chunk.length / bytesPerMs)
      })
    }
    setTimeout(pass, delay).unref()
  })
}
