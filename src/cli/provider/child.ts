/** `--exec`: the service's own process, and those that it starts. */
import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { constants } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf, UsageError } from '../terminal/failure.ts'
import { json, say } from '../terminal/output.ts'

const POSIX = process.platform !== 'win32'
/** SIGINT and SIGTERM are passed on too, but only after the keys are withdrawn. */
const PASSED_ON: readonly NodeJS.Signals[] = POSIX ? ['SIGHUP', 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'] : []
/** The system tells us when our own child ends, but not when the rest of its group does. */
const POLL = 25
/** How long killed processes get to give up their ports and files. */
const DYING = 1000

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such program',
  EACCES: 'it is no program that this user may run'
}

export class Child {
  /** The command's exit code, as a shell would give it. */
  readonly exited: Promise<number>
  private readonly name: string
  /** What `process.kill` takes for all its processes. It is forgotten with the last, as the system will reuse it. */
  private group: number | undefined

  constructor(child: ChildProcess, program: string) {
    this.name = json(program)
    this.group = POSIX ? -Number(child.pid) : child.pid
    for (const name of PASSED_ON) process.on(name, () => this.kill(name))
    process.on('exit', () => this.kill('SIGKILL'))
    this.exited = once(child, 'exit').then(([code, signal]) => {
      say(`${this.name} has ended with ${signal ?? `code ${code}`}`)
      return signal === null ? Number(code) : 128 + constants.signals[signal as NodeJS.Signals]
    })
  }

  /** Waits until none of its processes is left, for `limit` ms at most, and gives whether none is. */
  async goneWithin(limit: number): Promise<boolean> {
    for (const end = performance.now() + limit; this.lives() && performance.now() < end; ) await sleep(POLL)
    return !this.lives()
  }

  /** The command may take as long as it needs. Processes that outlive it have `killAfter` ms more. */
  async stop(signal: NodeJS.Signals, killAfter: number): Promise<void> {
    this.kill(signal)
    await this.exited
    // A shell's background jobs ignore SIGINT.
    if (signal !== 'SIGTERM') this.kill('SIGTERM')
    if (await this.goneWithin(killAfter)) return
    say(`killing the processes that ${this.name} has left`)
    this.kill('SIGKILL')
    await this.goneWithin(DYING)
  }

  private lives(): boolean {
    this.kill(0)
    return this.group !== undefined
  }

  private kill(signal: NodeJS.Signals | 0): void {
    try {
      if (this.group !== undefined) process.kill(this.group, signal)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ESRCH') this.group = undefined
      else if (signal !== 0) say(`cannot pass ${signal} on to ${this.name}: ${messageOf(error)}`)
    }
  }
}

export async function startChild([program = '', ...args]: string[]): Promise<Child> {
  // In a process group of its own, it gets the terminal's Ctrl-C once, from us, and so does all that it has started.
  const child = spawn(program, args, { stdio: 'inherit', detached: POSIX })
  await once(child, 'spawn').catch((cause: NodeJS.ErrnoException) => {
    throw new UsageError(`cannot run ${json(program)}: ${PROBLEMS[cause.code ?? ''] ?? cause.message}`, { cause })
  })
  return new Child(child, program)
}
