import { readFileSync } from 'node:fs'
import { Command } from 'commander'
import { report } from './failure.ts'
import { say } from './output.ts'

function version(): string {
  return JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version
}

/** `addCommand` hands down none of a parent's settings, so each command gets them here. */
function configure(command: Command): Command {
  for (const child of command.commands) configure(child)
  return command.exitOverride().configureOutput({
    outputError: (message) =>
      say(
        message
          .trim()
          .replace(/^error: /, '')
          .replaceAll('\n', ' ')
      )
  })
}

export async function main(argv: string[]): Promise<void> {
  const program = new Command('cup').description('A live index for libp2p').version(version())
  try {
    await configure(program).parseAsync(argv)
  } catch (error) {
    process.exitCode = report(error)
  }
}
