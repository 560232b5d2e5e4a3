/** How the process ends: on a signal, when its reader has gone, or when its command is done. */
import { once, setMaxListeners } from 'node:events'
import { InterruptedError, report } from './failure.ts'

/** npm passes on a Ctrl-C that the terminal has already sent, so one press may arrive twice within this many ms. */
const ECHO = 500

let outlivesReader = false

/** Aborts at the first signal, so that the command can say goodbye. A second signal ends the process at once. */
export function interruption(names: NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP']): AbortSignal {
  const controller = new AbortController()
  let first: number | undefined
  setMaxListeners(0, controller.signal)
  for (const name of names) {
    process.on(name, () => {
      first ??= performance.now()
      const interrupted = new InterruptedError(name)
      controller.abort(interrupted)
      if (performance.now() - first >= ECHO) process.exit(report(interrupted))
    })
  }
  return controller.signal
}

/** Resolves when the signal aborts, and keeps the process alive until then. */
export async function until(signal: AbortSignal): Promise<void> {
  const anchor = setInterval(() => {}, 2 ** 30)
  if (!signal.aborted) await once(signal, 'abort')
  clearInterval(anchor)
}

/** Runs work that the signal may cut short. Being cut short is no failure. */
export async function interruptible(signal: AbortSignal, work: () => Promise<void>): Promise<void> {
  try {
    await work()
  } catch (error) {
    if (!signal.aborted) throw error
  }
}

/** For a command that serves others: `cup node | head -1` takes an address, and leaves the member running. */
export function outliveReader(): void {
  outlivesReader = true
}

/** A closed pipe ends a command quietly. Any other loss of its results is a failure. */
export function guardStreams(): void {
  process.stderr.on('error', () => {})
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    const code = error.code === 'EPIPE' ? undefined : report(new Error(`cannot write to stdout: ${error.message}`))
    if (code !== undefined) process.exitCode = code
    if (!outlivesReader) process.exit()
  })
}

/** Exits once all is written. A dial that was given up may otherwise hold its socket open for minutes. */
export async function exit(): Promise<never> {
  for (const stream of [process.stdout, process.stderr]) await new Promise((resolve) => stream.write('', resolve))
  // A failed write reports itself a tick after its callback.
  await new Promise((resolve) => setImmediate(resolve))
  process.exit()
}
