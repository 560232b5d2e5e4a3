import { setTimeout as sleep } from 'node:timers/promises'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import type { Libp2pOptions } from 'libp2p'
import { JoinError, type JoinReason } from '../errors.ts'
import { parseAddress } from './addresses.ts'
import type { ClientFlags } from './flags.ts'
import { type CupPeer, createPeer, loadSecrets } from './overlay.ts'
import { announcedAddresses } from './provider/announce.ts'
import { withAdvice } from './terminal/advice.ts'
import { UsageError } from './terminal/failure.ts'
import { say } from './terminal/output.ts'

/** Long enough to greet a silent member twice. */
const JOIN_TIMEOUT = 8000
/** How long we go on once every address has turned us away, in case a member is just restarting. */
const LAST_CHANCE = 500
/** How long work that starts anyway waits, so that a wrong option is usually found before it begins. */
const FIRST_TRY = 2000

/** These may be mere slowness, or a member that is busy for the moment. */
const PASSING: readonly JoinReason[] = ['timeout', 'turned-away']

/** Aborts soon after each of the addresses has failed for a reason that is not passing. */
function allRefused({ services }: CupPeer, addresses: number): AbortSignal {
  const controller = new AbortController()
  const errors = new Map<string, JoinError>()
  services.can.addEventListener('bootstrap:error', ({ detail: { address, reason, error } }) => {
    if (PASSING.includes(reason)) return
    errors.set(address.toString(), error)
    if (errors.size < addresses) return
    const all = [...errors.values()]
    const message = ['Cannot join the overlay', ...all.map((each) => each.message)].join('. ')
    const failure = new JoinError(message, { failures: all.flatMap(({ failures }) => failures) })
    setTimeout(() => controller.abort(failure), LAST_CHANCE).unref()
  })
  return controller.signal
}

async function libp2pOptions(flags: ClientFlags & { announce?: string[] }): Promise<Libp2pOptions> {
  const secrets = await loadSecrets(flags)
  if (flags.announce === undefined || secrets.privateKey === undefined) return secrets
  const announce = announcedAddresses(flags.announce, `${peerIdFromPrivateKey(secrets.privateKey)}`)
  return { ...secrets, addresses: { announce } }
}

/** Waits for the join for a moment, and fails only if waiting longer would not help. */
async function joinedOrOutage(joining: Promise<void>): Promise<void> {
  const outage = joining.catch((error: unknown) => {
    if (!(error instanceof JoinError) || error.final) throw error
    return error.message
  })
  const problem = await Promise.race([outage, sleep(FIRST_TRY, 'no member has answered yet')])
  if (problem !== undefined) say(`${problem}. Starting all the same, and still trying`)
}

/** Attaches to a member as a client, does the work, and stops. */
export async function asClient(
  flags: ClientFlags & { dialsAnyone?: boolean; startsAnyway?: boolean; announce?: string[] },
  signal: AbortSignal | undefined,
  work: (client: CupPeer) => Promise<void>
): Promise<void> {
  const { bootstrap: given = [], network, dimensions, timeout } = flags
  const bootstrap = [...new Set(given.map((text) => parseAddress('bootstrap', text).toString()))]
  if (bootstrap.length === 0)
    throw new UsageError('give --bootstrap with an address that `cup node` has printed, or set CUP_BOOTSTRAP')
  const joinTimeout = timeout ?? JOIN_TIMEOUT
  const client = await createPeer(
    { mode: 'client', bootstrap, network, dimensions, joinTimeout },
    { timeout },
    await libp2pOptions(flags),
    flags.dialsAnyone ?? false
  )
  const signals = [signal, timeout === undefined ? allRefused(client, bootstrap.length) : undefined]
  await client.start()
  try {
    const joining = client.services.can
      .ready({ signal: AbortSignal.any(signals.filter((each) => each !== undefined)) })
      .catch((error: unknown) => Promise.reject(withAdvice(error)))
    await (flags.startsAnyway === true ? joinedOrOutage(joining) : joining)
    await work(client)
  } finally {
    await client.stop()
  }
}
