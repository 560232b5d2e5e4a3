import type { Multiaddr } from '@multiformats/multiaddr'
import { Command, Option } from 'commander'
import type { Result } from '../conformance/check.ts'
import { EXIT, messageOf, UsageError } from './failure.ts'
import { orVariable, parsePath } from './flags.ts'
import { interruption } from './lifetime.ts'
import { json, print, say } from './output.ts'

interface Options {
  readonly network: string
  readonly swarmKey?: string
  readonly json?: boolean
}

function printResult({ outcome, section, rule, detail }: Result): void {
  const line = `${outcome === 'fail' ? 'FAIL' : outcome}  ${section.padEnd(4)} ${rule}`
  print(detail === undefined ? line : `${line}: ${detail}`)
}

/** The forms that a bootstrap address may have, though it is given without that flag. */
async function readAddress(text: string): Promise<Multiaddr> {
  const { parseAddress } = await import('./addresses.ts')
  try {
    return parseAddress('bootstrap', text)
  } catch (error) {
    throw new UsageError(messageOf(error).replace('--bootstrap', 'the address'))
  }
}

async function run(text: string, options: Options): Promise<void> {
  const address = await readAddress(text)
  const { canSettings } = await import('../libp2p/options.ts')
  const { checkConformance } = await import('../conformance/check.ts')
  const { loadSecrets } = await import('./overlay.ts')
  const { connectionProtector } = await loadSecrets(options)
  const signal = interruption()
  const { withdrawn, ...report } = await checkConformance(address, {
    network: canSettings({ network: options.network }).network,
    connectionProtector,
    signal,
    onResult: options.json ? undefined : printResult
  })
  if (!withdrawn) say('some test entries could not be withdrawn; they expire within a minute')
  signal.throwIfAborted()
  const total = (outcome: Result['outcome']): number => report.results.filter((each) => each.outcome === outcome).length
  const [passed, failed, skipped] = [total('pass'), total('fail'), total('skip')]
  if (options.json) print(json({ ...report, passed, failed, skipped }))
  else print(`${report.id}: ${passed} passed, ${failed} failed, ${skipped} skipped`)
  if (failed > 0) process.exitCode = EXIT.failure
}

export function conformanceCommand(): Command {
  return new Command('conformance')
    .summary('check a peer against the wire specification')
    .description(
      'Check the peer at an address, rule by rule, against protocols/SPEC.md. It publishes entries under keys of its ' +
        'own, withdraws them again, and takes no zone. Exits with 1 if a rule fails.'
    )
    .argument('<address>', "the peer's multiaddr, over TCP or WebSocket")
    .addOption(
      orVariable(new Option('--network <name>', "the name of the peer's overlay").default('cup'), 'CUP_NETWORK')
    )
    .option('--swarm-key <file>', 'the secret of a private overlay', parsePath)
    .option('--json', 'print one JSON object in place of a line for each rule')
    .action(run)
}
