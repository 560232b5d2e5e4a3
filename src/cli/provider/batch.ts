import { SingleBar } from 'cli-progress'
import { say } from '../terminal/output.ts'

/** Enough calls to fill the library's batches, and few enough that none waits long behind the others. */
const CALLS_AT_ONCE = 256
/** Fewer keys are done before anyone could read a bar. */
const LONG = 500
/** How often progress is written where stderr is no terminal. */
const LOG_INTERVAL = 2000

interface Progress {
  increment(): void
  stop(): void
}

function progressBar(label: string, total: number): Progress {
  // By default the bar switches the terminal's line wrapping off, and a forced exit would leave it so.
  const bar = new SingleBar({ format: `cup: ${label} [{bar}] {value}/{total} keys`, barsize: 24, linewrap: true })
  bar.start(total, 0)
  return bar
}

function progressLog(label: string, total: number): Progress {
  let done = 0
  const show = (): void => say(`${label} ${done}/${total} keys`)
  const timer = setInterval(show, LOG_INTERVAL)
  show()
  return {
    increment: () => done++,
    stop() {
      clearInterval(timer)
      show()
    }
  }
}

/** Makes a call for each key, with progress on stderr. After a failure it begins no more, and throws that one. */
export async function forEachKey<Key>(label: string, keys: Key[], call: (key: Key) => Promise<void>): Promise<void> {
  const show = process.stderr.isTTY ? progressBar : progressLog
  const progress = keys.length < LONG ? undefined : show(label, keys.length)
  const waiting = keys.values()
  const failures: unknown[] = []
  const work = async (): Promise<void> => {
    for (const key of waiting) {
      if (failures.length > 0) return
      await call(key).then(
        () => progress?.increment(),
        (error: unknown) => failures.push(error)
      )
    }
  }
  await Promise.all(Array.from({ length: CALLS_AT_ONCE }, work))
  progress?.stop()
  if (failures.length > 0) throw failures[0]
}
