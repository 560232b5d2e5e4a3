/** `--exec`: the service's own process. */
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { constants } from 'node:os'
import { messageOf, UsageError } from '../failure.ts'
import { json, say } from '../output.ts'

export interface Child {
  /** Its exit code, as a shell would give it. */
  readonly exited: Promise<number>
  kill(signal: NodeJS.Signals): void
}

const POSIX = process.platform !== 'win32'
/** SIGINT and SIGTERM are passed on too, but only after the keys are withdrawn. */
const PASSED_ON: readonly NodeJS.Signals[] = POSIX ? ['SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] : []

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such program',
  EACCES: 'it is no program that this user may run'
}

export async function startChild([program = '', ...args]: string[]): Promise<Child> {
  // In a process group of its own, it gets the terminal's Ctrl-C once, from us, and so does all that it has started.
  const child = spawn(program, args, { stdio: 'inherit', detached: POSIX })
  await once(child, 'spawn').catch((cause: NodeJS.ErrnoException) => {
    throw new UsageError(`cannot run ${json(program)}: ${PROBLEMS[cause.code ?? ''] ?? cause.message}`, { cause })
  })
  const kill = (signal: NodeJS.Signals): void => {
    if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return
    try {
      process.kill(POSIX ? -child.pid : child.pid, signal)
    } catch (error) {
      say(`cannot pass ${signal} on to ${json(program)}: ${messageOf(error)}`)
    }
  }
  for (const name of PASSED_ON) process.on(name, kill)
  process.on('exit', () => kill('SIGKILL'))
  const exited = new Promise<number>((resolve) => {
    child.on('exit', (code, signal) => {
      say(`${json(program)} has ended with ${signal ?? `code ${code}`}`)
      resolve(signal === null ? Number(code) : 128 + constants.signals[signal])
    })
  })
  return { exited, kill }
}
