import { UnavailableError } from '../errors.ts'
import { onAbort } from '../libp2p/shims/abort.ts'

/** Shorter than the 10 s for which rust-libp2p's client waits, so that it gets our reason. */
const TIMEOUT = 8000

/** Runs work that the overlay may hold up. It ends when `given` aborts or the time is up, even if the work doesn't. */
export async function inTime<T>(given: AbortSignal | undefined, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  given?.throwIfAborted()
  const over = new AbortController()
  const late = Promise.withResolvers<never>()
  const end = (reason: unknown): void => {
    over.abort(reason)
    late.reject(reason)
  }
  const timer = setTimeout(() => end(new UnavailableError(`The overlay gave no answer in ${TIMEOUT} ms`)), TIMEOUT)
  const unlisten = onAbort(given, () => end(given?.reason))
  try {
    return await Promise.race([work(over.signal), late.promise])
  } finally {
    clearTimeout(timer)
    unlisten()
  }
}

/** A short wait, for what has no event to wait for. */
export async function pause(signal?: AbortSignal): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, 20))
  signal?.throwIfAborted()
}
