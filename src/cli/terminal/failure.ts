import { constants } from 'node:os'
import { inspect } from 'node:util'
import { CommanderError } from 'commander'
import { JoinError } from '../../errors.ts'
import { say } from './output.ts'

/** "No provider" is not 1, since that is also how Node ends after a crash. */
export const EXIT = { failure: 1, usage: 2, noProvider: 3, noNetwork: 4 } as const

/** The command line, or a file that it names, is wrong. */
export class UsageError extends Error {
  override name = 'UsageError'
}

/** A signal stopped the command before it had finished. */
export class InterruptedError extends Error {
  override name = 'InterruptedError'
  readonly signal: NodeJS.Signals
  readonly exitCode: number

  constructor(signal: NodeJS.Signals) {
    super('stopped without finishing')
    this.signal = signal
    this.exitCode = 128 + constants.signals[signal]
  }
}

const EXIT_BY_NAME: Readonly<Record<string, number>> = {
  UsageError: EXIT.usage,
  InvalidArgumentError: EXIT.usage,
  InvalidParametersError: EXIT.usage,
  UnavailableError: EXIT.noNetwork
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** Says in one line what went wrong, and gives the exit code. */
export function report(error: unknown): number {
  // Commander has printed its own errors, and ends --help with one too.
  if (error instanceof CommanderError && error.name === 'CommanderError') return error.exitCode === 0 ? 0 : EXIT.usage
  say(messageOf(error).replace(/\s*\n\s*/g, ' '))
  if (process.env.DEBUG?.includes('libp2p:cup') === true) process.stderr.write(`${inspect(error)}\n`)
  if (error instanceof InterruptedError) return error.exitCode
  if (error instanceof JoinError) return EXIT.noNetwork
  return (error instanceof Error ? EXIT_BY_NAME[error.name] : undefined) ?? EXIT.failure
}
