import { SingleBar } from 'cli-progress'

/** Enough calls to fill the library's batches, and few enough that none waits long behind the others. */
const CALLS_AT_ONCE = 256
/** Fewer keys are done before anyone could read a bar. */
const LONG = 500

function progressBar(label: string, total: number): SingleBar | undefined {
  if (total < LONG) return undefined
  const { isTTY } = process.stderr
  const bar = new SingleBar({
    format: `cup: ${label} ${isTTY ? '[{bar}] ' : ''}{value}/{total} keys`,
    stream: process.stderr,
    barsize: 24,
    // The default switches the terminal's line wrapping off, and a forced exit would leave it so.
    linewrap: true,
    noTTYOutput: true,
    notTTYSchedule: 2000
  })
  bar.start(total, 0)
  return bar
}

/** Makes a call for each key, with progress on stderr. After a failure it begins no more, and throws that one. */
export async function forEachKey<Key>(label: string, keys: Key[], call: (key: Key) => Promise<void>): Promise<void> {
  const bar = progressBar(label, keys.length)
  const waiting = keys.values()
  const failures: unknown[] = []
  const work = async (): Promise<void> => {
    for (const key of waiting) {
      if (failures.length > 0) return
      await call(key).then(
        () => bar?.increment(),
        (error: unknown) => failures.push(error)
      )
    }
  }
  await Promise.all(Array.from({ length: CALLS_AT_ONCE }, work))
  bar?.stop()
  if (failures.length > 0) throw failures[0]
}
