/** What libp2p 3 and the library use, and Node 20 lacks. Only the command loads this: the library patches no global. */
import type { EventEmitter } from 'node:events'
import { createRequire } from 'node:module'

type Socket = EventEmitter & { close(code?: number): void; terminate(): void }

const ABNORMAL_CLOSURE = 1006

/** The client of `ws`, the package with which libp2p's transport listens. */
function loadWebSocket(): unknown {
  const transport = import.meta.resolve('@libp2p/websockets')
  const Base: new (url: string) => Socket = createRequire(transport)('ws')
  return class extends Base {
    constructor(url: string) {
      super(url)
      // On a standard WebSocket an error that nobody listens for is harmless. Here it would end the process.
      this.on('error', () => {})
    }

    override close(code?: number): void {
      if (code === ABNORMAL_CLOSURE) this.terminate()
      else super.close(code)
    }
  }
}

if (typeof Promise.withResolvers !== 'function') {
  Promise.withResolvers = <T>(): PromiseWithResolvers<T> => {
    const settlers = {} as Omit<PromiseWithResolvers<T>, 'promise'>
    const promise = new Promise<T>((resolve, reject) => Object.assign(settlers, { resolve, reject }))
    return { promise, ...settlers }
  }
}

process.getBuiltinModule ??= createRequire(import.meta.url)

if (!('WebSocket' in globalThis)) {
  let loaded: unknown
  Object.defineProperty(globalThis, 'WebSocket', { configurable: true, get: () => (loaded ??= loadWebSocket()) })
}
