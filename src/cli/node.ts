import { Command, InvalidArgumentError } from 'commander'
import { addressOption, type NodeFlags, withOverlayFlags } from './flags.ts'
import { interruption, outliveReader } from './lifetime.ts'

function parseEndpoint(text: string): NodeFlags['metrics'] {
  const [, host = '127.0.0.1', port] = /^(?:([\w.-]+|\[[\da-f:]+\]):)?(\d+)$/i.exec(text) ?? []
  if (Number(port) <= 65_535) return { host: host.replace(/[[\]]/g, ''), port: Number(port) }
  throw new InvalidArgumentError('Give a port from 0 to 65535, or a host and a port such as 10.0.0.5:9464.')
}

function parseDirectory(path: string): string {
  if (path !== '') return path
  throw new InvalidArgumentError('Give the path of a directory.')
}

export function nodeCommand(): Command {
  const command = new Command('node')
    .summary('run a member of the overlay')
    .description(
      'Run a member of the overlay and print its addresses. Without --bootstrap it founds a new overlay. ' +
        'On SIGINT or SIGTERM it hands its zone to a neighbour and leaves.'
    )
    .addOption(
      addressOption('listen', 'where to listen; may be repeated (default: TCP and WebSockets on 127.0.0.1, any port)')
    )
    .addOption(addressOption('announce', 'where others reach this member, if not where it listens; may be repeated'))
    .addOption(addressOption('bootstrap', 'a member to join through; may be repeated'))
    .option('--data-dir <directory>', 'keep the identity, addresses and peers here for the next start', parseDirectory)
    .option('--metrics <[host:]port>', 'serve Prometheus metrics at /metrics (default host: 127.0.0.1)', parseEndpoint)
  return withOverlayFlags(command, 'give up if not joined in this time (default: keep trying)')
    .addHelpText(
      'after',
      `
Examples:
  cup node --listen /ip4/127.0.0.1/tcp/4001 --data-dir first
  cup node --bootstrap /ip4/127.0.0.1/tcp/4001 --data-dir second --metrics 9464`
    )
    .action(async (flags: NodeFlags) => {
      const signal = interruption()
      outliveReader()
      const { runMember } = await import('./member/run.ts')
      await runMember(flags, signal)
    })
}
