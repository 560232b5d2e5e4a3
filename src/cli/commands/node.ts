import { Command, InvalidArgumentError } from 'commander'
import { CAN_DEFAULTS } from '../../can/index.ts'
import { CUP_DEFAULTS } from '../../cup/terms/config.ts'
import type { Endpoint } from '../../http/server.ts'
import {
  addressOption,
  checkNeeds,
  type NodeFlags,
  orVariable,
  parsePath,
  RELAY_DEFAULTS,
  seconds,
  wholeNumber,
  withOverlayFlags
} from '../flags.ts'
import { interruption, outliveReader } from '../terminal/lifetime.ts'

function parseEndpoint(text: string): Endpoint {
  const [, host = '127.0.0.1', port] = /^(?:([\w.-]+|\[[\da-f:]+\]):)?(\d+)$/i.exec(text) ?? []
  if (Number(port) <= 65_535) return { host: host.replace(/[[\]]/g, ''), port: Number(port) }
  throw new InvalidArgumentError('Give a port from 0 to 65535, or a host and a port such as 10.0.0.5:9464.')
}

function parseMode(text: string): NodeFlags['mode'] {
  if (text === 'member' || text === 'client' || text === 'auto') return text
  throw new InvalidArgumentError('Give member, client or auto.')
}

function parseHostName(text: string, earlier: string[] = []): string[] {
  if (/^([\w.-]+|\*)$/.test(text)) return [...earlier, text.toLowerCase()]
  throw new InvalidArgumentError("Give a host name without a port, such as cup.example.org, or '*'.")
}

function parseOrigin(text: string, earlier: string[] = []): string[] {
  if (text === '*') return [...earlier, text]
  if (/^https?:\/\/[^/*]+\/?$/i.test(text) && URL.canParse(text)) return [...earlier, new URL(text).origin]
  throw new InvalidArgumentError("Give an origin without a path, such as https://app.example.org, or '*'.")
}

const LIMITS = Object.keys(CUP_DEFAULTS.limits)

function parseLimit(text: string, earlier: NodeFlags['limit']): NodeFlags['limit'] {
  const [, name = '', digits, unit = ''] = /^(\w+)=(\d+)([KMG]iB)?$/.exec(text) ?? []
  const amount = Number(digits) * 1024 ** ['', 'KiB', 'MiB', 'GiB'].indexOf(unit)
  const fits = Number.isSafeInteger(amount) && amount > 0 && (unit === '' || name.endsWith('Bytes'))
  if (LIMITS.includes(name) && fits) return { ...earlier, [name]: amount }
  throw new InvalidArgumentError(
    `Give a limit and a whole number above 0, such as directoryBytes=512MiB or cacheKeys=5000. The limits are ${LIMITS.join(', ')}.`
  )
}

function withRelayFlags(command: Command): Command {
  const { peers, bytes, time } = RELAY_DEFAULTS
  return command
    .option('--relay-server', 'be a circuit relay, so that browsers and peers behind NAT can be dialled')
    .option(
      '--relay-max-peers <count>',
      `how many can be dialled through it (default: ${peers})`,
      wholeNumber(1, 100_000)
    )
    .option(
      '--relay-max-bytes <count>',
      `how much one relayed connection may carry (default: ${bytes})`,
      wholeNumber(4096, 2 ** 40)
    )
    .option(
      '--relay-max-time <seconds>',
      `how long one relayed connection may last (default: ${time / 1000})`,
      seconds(1000, 86_400_000)
    )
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
    .addOption(addressOption('relay', 'a circuit relay through which others can reach this node; may be repeated'))
    .addOption(orVariable(addressOption('bootstrap', 'a member to join through; may be repeated'), 'CUP_BOOTSTRAP'))
    .option(
      '--mode <mode>',
      'member, client, or auto for a member only while others can dial it (default: member)',
      parseMode
    )
    .option(
      '--max-clients <count>',
      `how many clients may attach (default: ${CAN_DEFAULTS.maxClients})`,
      wholeNumber(0, 100_000)
    )
    .option('--limit <name=amount>', 'a bound such as directoryBytes=512MiB; may be repeated', parseLimit)
    .option('--data-dir <directory>', 'keep the identity, addresses and peers here for the next start', parsePath)
    .option(
      '--http <[host:]port>',
      'serve lookups, watches and health over HTTP (default host: 127.0.0.1)',
      parseEndpoint
    )
    .option('--http-allow-host <name>', 'a host name that --http answers to; may be repeated', parseHostName)
    .option('--http-allow-origin <origin>', 'a site whose pages may use --http; may be repeated', parseOrigin)
    .option('--http-write', 'let programs provide keys through --http; off loopback it needs a token')
    .option('--http-token-file <file>', 'the bearer token that --http-write then asks for', parsePath)
    .option('--rendezvous', 'be a libp2p rendezvous point that shares its registrations with the others')
    .option(
      '--rendezvous-min-ttl <seconds>',
      'the shortest lifetime that a peer may register for (default: 7200)',
      seconds(1000, 86_400_000)
    )
    .option('--metrics <[host:]port>', 'serve Prometheus metrics at /metrics (default host: 127.0.0.1)', parseEndpoint)
  return withOverlayFlags(withRelayFlags(command), 'give up if not joined in this time (default: keep trying)')
    .addHelpText(
      'after',
      `
Examples:
  cup node --listen 127.0.0.1:4001 --data-dir first
  cup node --bootstrap 127.0.0.1:4001 --data-dir second --http 8080`
    )
    .action(async (flags: NodeFlags) => {
      checkNeeds(flags, 'relayServer', ['relayMaxPeers', 'relayMaxBytes', 'relayMaxTime'])
      checkNeeds(flags, 'http', ['httpWrite'])
      checkNeeds(flags, 'httpWrite', ['httpTokenFile'])
      checkNeeds(flags, 'rendezvous', ['rendezvousMinTtl'])
      const signal = interruption()
      outliveReader()
      const { runMember } = await import('../member/run.ts')
      await runMember(flags, signal)
    })
}
