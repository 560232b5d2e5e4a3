interface Listening {
  readonly callbacks: Set<() => void>
  readonly listener: () => void
}

const bySignal = new WeakMap<AbortSignal, Listening>()

/**
 * Calls back when the signal aborts, and returns the function that calls that off. All who wait on one signal share one
 * listener: adding each costs time in the number that are there, and some runtimes warn at the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (signal === undefined) return () => {}
  let listening = bySignal.get(signal)
  if (listening === undefined) {
    const callbacks = new Set<() => void>()
    const listener = (): void => {
      for (const each of [...callbacks]) each()
    }
    listening = { callbacks, listener }
    bySignal.set(signal, listening)
    signal.addEventListener('abort', listener)
  }
  const { callbacks, listener } = listening
  callbacks.add(callback)
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return
    bySignal.delete(signal)
    signal.removeEventListener('abort', listener)
  }
}
