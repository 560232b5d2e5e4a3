import { JoinError } from '../errors.ts'
import { parseAddress } from './addresses.ts'
import { UsageError } from './failure.ts'
import type { ClientFlags } from './flags.ts'
import { type CupPeer, createPeer, loadSecrets, withAdvice } from './overlay.ts'

/** Long enough to greet a silent member twice. */
const JOIN_TIMEOUT = 8000
/** How long we go on once every address has turned us away, in case a member is just restarting. */
const LAST_CHANCE = 500

/** Aborts soon after each of the addresses has failed with more than silence, which may be mere slowness. */
function allRefused({ services }: CupPeer, addresses: number): AbortSignal {
  const controller = new AbortController()
  const problems = new Map<string, string>()
  services.can.addEventListener('bootstrap:error', ({ detail: { address, error } }) => {
    if (/no answer in|timeout/.test(error.message.replaceAll(address.toString(), ''))) return
    problems.set(address.toString(), error.message)
    if (problems.size < addresses) return
    const failure = new JoinError(['Cannot join the overlay', ...problems.values()].join('. '))
    setTimeout(() => controller.abort(failure), LAST_CHANCE).unref()
  })
  return controller.signal
}

/** Attaches to a member as a client, does the work, and stops. */
export async function asClient(
  flags: ClientFlags,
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
    await loadSecrets(flags)
  )
  const signals = [signal, timeout === undefined ? allRefused(client, bootstrap.length) : undefined]
  await client.start()
  try {
    await client.services.can
      .ready({ signal: AbortSignal.any(signals.filter((each) => each !== undefined)) })
      .catch((error: unknown) => Promise.reject(withAdvice(error)))
    await work(client)
  } finally {
    await client.stop()
  }
}
