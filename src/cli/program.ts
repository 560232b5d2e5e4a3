import { readFileSync } from 'node:fs'
import { Command } from 'commander'
import { conformanceCommand } from './commands/conformance.ts'
import { demoCommand } from './commands/demo.ts'
import { listCommand } from './commands/list.ts'
import { lookupCommand } from './commands/lookup.ts'
import { nodeCommand } from './commands/node.ts'
import { provideCommand } from './commands/provide.ts'
import { simCommand } from './commands/sim.ts'
import { statusCommand } from './commands/status.ts'
import { watchCommand } from './commands/watch.ts'
import { grantCommand, idCommand, revokeCommand } from './owned/commands.ts'
import { EXIT, report } from './terminal/failure.ts'
import { exit, guardStreams } from './terminal/lifetime.ts'
import { say } from './terminal/output.ts'

const COMMANDS = [
  demoCommand,
  nodeCommand,
  provideCommand,
  lookupCommand,
  watchCommand,
  listCommand,
  idCommand,
  grantCommand,
  revokeCommand,
  statusCommand,
  simCommand,
  conformanceCommand
]

const EPILOGUE = `
To begin, run \`cup demo\`, or these in three terminals:
  cup node --listen 127.0.0.1:4001
  cup provide printer --value "second floor" --bootstrap 127.0.0.1:4001
  cup lookup printer --bootstrap 127.0.0.1:4001

Results go to stdout and messages to stderr. DEBUG=libp2p:cup* adds a log.
Exit codes: 0 done, ${EXIT.failure} failed, ${EXIT.usage} bad usage, ${EXIT.noProvider} no provider, ${EXIT.noNetwork} no network.`

function version(): string {
  return JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')).version
}

/** `addCommand` hands down none of a parent's settings, so each command gets them here. */
function configure(command: Command, path: string): Command {
  for (const child of command.commands) configure(child, `${path} ${child.name()}`)
  const outputError = (message: string): void => {
    const line = message
      .trim()
      .replace(/^error: /, '')
      .replaceAll('\n', ' ')
    say(`${line.replace(/\.$/, '')}. See \`${path} --help\``)
  }
  return command.exitOverride().configureOutput({ outputError })
}

export async function main(argv: string[]): Promise<void> {
  const program = new Command('cup')
    .description('A live index for libp2p: which peers provide this key, now?')
    .version(version())
    .enablePositionalOptions()
    .addHelpText('after', EPILOGUE)
  for (const command of COMMANDS) program.addCommand(command())
  guardStreams()
  try {
    await configure(program, 'cup').parseAsync(argv)
  } catch (error) {
    process.exitCode = report(error)
  }
  await exit()
}
