import { randomBytes } from 'node:crypto'
import type { Multiaddr } from '@multiformats/multiaddr'
import { type Command, Option } from 'commander'
import type { Mode } from '../../conformance/coverage.ts'
import type { PlayReport, SceneResult } from '../../conformance/play.ts'
import { orVariable, parsePath, seconds, wholeNumber } from '../flags.ts'
import { EXIT, messageOf, UsageError } from '../terminal/failure.ts'
import { interruption } from '../terminal/lifetime.ts'
import { json, print, say } from '../terminal/output.ts'
import { ExecCommand } from './exec-command.ts'

interface Options {
  readonly network: string
  readonly swarmKey?: string
  readonly json?: boolean
  readonly exec?: string[]
  readonly jobs?: number
  /** In ms. */
  readonly timeout?: number
}

/** How many members run at once, if each can be given a port of its own. */
const JOBS = 4

function printResult({ outcome, section, scene, rule, detail, ids }: SceneResult): void {
  const line = `${outcome === 'fail' ? 'FAIL' : outcome}  ${section.padEnd(4)} ${scene ? `(${scene}) ` : ''}${rule}`
  print(`${detail === undefined ? line : `${line}: ${detail}`} [${ids.join(' ')}]`)
}

/** The forms that a bootstrap address may have, though it is given without that flag. */
async function readAddress(text: string): Promise<Multiaddr> {
  const { parseAddress } = await import('../addresses.ts')
  try {
    return parseAddress('bootstrap', text)
  } catch (error) {
    throw new UsageError(messageOf(error).replace('--bootstrap', 'the address'))
  }
}

async function readNetwork(network: string): Promise<string> {
  return (await import('../../libp2p/api/options.ts')).canSettings({ network }).network
}

async function checkPeer(text: string | undefined, options: Options): Promise<PlayReport> {
  if (text === undefined) throw new UsageError('give one address, or --exec and a command')
  if ((options.jobs ?? options.timeout) !== undefined) throw new UsageError('--jobs and --timeout need --exec')
  const address = await readAddress(text)
  const { checkConformance } = await import('../../conformance/check.ts')
  const { loadSecrets } = await import('../overlay.ts')
  const { connectionProtector } = await loadSecrets(options)
  const signal = interruption()
  const { withdrawn, ...report } = await checkConformance(address, {
    network: await readNetwork(options.network),
    connectionProtector,
    signal,
    onResult: options.json ? undefined : printResult
  })
  if (!withdrawn) say('some test entries could not be withdrawn; they expire within a minute')
  signal.throwIfAborted()
  return report
}

async function checkCommand(command: string[], options: Options, named: boolean): Promise<PlayReport> {
  if (!command[0]) throw new UsageError('--exec needs a command, as in --exec ./member --bootstrap {bootstrap}')
  if (options.swarmKey !== undefined) throw new UsageError('--swarm-key is for an address, not for --exec')
  const { commandLauncher, placeholdersOf } = await import('../../conformance/launch.ts')
  const used = placeholdersOf(command)
  const { playScenes } = await import('../../conformance/play.ts')
  const fresh = used.has('network') && !named
  return playScenes(commandLauncher(command), {
    network: fresh ? `conformance-${randomBytes(4).toString('hex')}` : await readNetwork(options.network),
    jobs: options.jobs ?? (used.has('listen') || used.has('port') ? JOBS : 1),
    startTime: options.timeout,
    signal: interruption(['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT']),
    onResult: options.json ? undefined : printResult
  })
}

async function run(address: string | undefined, options: Options, command: Command): Promise<void> {
  const mode: Mode = options.exec ? 'exec' : 'address'
  if (options.exec && address !== undefined) throw new UsageError('give an address or --exec, not both')
  const named = command.getOptionValueSource('network') === 'cli'
  const report = await (options.exec ? checkCommand(options.exec, options, named) : checkPeer(address, options))
  const unchecked = (await import('../../conformance/coverage.ts')).uncheckedBy(report.results, mode)
  const total = (outcome: SceneResult['outcome']): number =>
    report.results.filter((each) => each.outcome === outcome).length
  const [passed, failed, skipped] = [total('pass'), total('fail'), total('skip')]
  if (options.json) print(json({ ...report, passed, failed, skipped, unchecked }))
  else {
    for (const { why, ids } of unchecked) print(`not checked, as ${why}: ${ids.join(' ')}`)
    print(`${report.id}: ${passed} passed, ${failed} failed, ${skipped} skipped`)
  }
  if (failed > 0) process.exitCode = EXIT.failure
}

export function conformanceCommand(): Command {
  return new ExecCommand('conformance')
    .summary('check a peer against the wire specification')
    .usage('[options] <address>\n       cup conformance [options] --exec <command...>')
    .description(
      'Check a peer, rule by rule, against protocols/SPEC.md. Exits with 1 if a rule fails.\n\n' +
        'Given an address, it publishes entries under keys of its own, withdraws them again, and takes no zone, so ' +
        'it is safe on a live overlay. With --exec it starts a member several times, in a private overlay on ' +
        'loopback that it plays itself, and checks how zones and entries move.'
    )
    .argument('[address]', "the peer's multiaddr, over TCP or WebSocket")
    .addOption(
      orVariable(new Option('--network <name>', "the name of the peer's overlay").default('cup'), 'CUP_NETWORK')
    )
    .option('--swarm-key <file>', 'the secret of a private overlay', parsePath)
    .option('--exec <command...>', 'start the member with the rest of the line')
    .option(
      '--jobs <count>',
      `members to run at once (default: ${JOBS} with {listen} or {port}, else 1)`,
      wholeNumber(1, 16)
    )
    .option('--timeout <seconds>', 'how long a member may take to start (default: 60)', seconds(100, 3_600_000))
    .option('--json', 'print one JSON object in place of a line for each rule')
    .addHelpText(
      'after',
      `
In the command, these words are filled in at each start:
  {bootstrap} {network} {dimensions} {listen} {port} {dir}

Examples:
  cup conformance 127.0.0.1:4001
  cup conformance --exec cup node --listen {listen} --bootstrap {bootstrap}`
    )
    .action(run)
}
