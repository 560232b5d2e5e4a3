/** What a member tells its operator on stderr. Whatever it reports as wrong, it also reports as mended. */
import { subtract } from '../../core/zone.ts'
import type { Can } from '../../libp2p/api/types.ts'
import { ailments } from '../health.ts'
import { shareOf } from '../survey.ts'
import { adviceFor } from '../terminal/advice.ts'
import { count, say } from '../terminal/output.ts'

/** Where a failure to join is final, the process has ended with its own message within this time. */
const ERROR_DELAY = 500
const HEALTH_CHECK = 500
const MAX_LOST = 256

export function logBootstrap(can: Can): void {
  const due = new Map<string, NodeJS.Timeout>()
  const told = new Set<string>()
  can.addEventListener('bootstrap:error', ({ detail: { address, error } }) => {
    const tell = (): void => {
      told.add(`${address}`)
      say(`${error.message}. ${adviceFor(error)}. Still trying`)
    }
    clearTimeout(due.get(`${address}`))
    due.set(`${address}`, setTimeout(tell, ERROR_DELAY).unref())
  })
  can.addEventListener('bootstrap:ok', ({ detail: address }) => {
    clearTimeout(due.get(`${address}`))
    if (told.delete(`${address}`)) say(`${address} answers now`)
  })
}

export function logMode(can: Can): void {
  can.addEventListener('mode', ({ detail }) => {
    say(detail === 'member' ? 'now a member' : 'now a client, since members cannot dial this node')
  })
}

function logNeighbours(can: Can, signal: AbortSignal): void {
  const lost = new Set<string>()
  const now = (): string => `now ${count(can.stats().neighbours, 'neighbour')}`
  const on: Can['addEventListener'] = (name, listener) => can.addEventListener(name, listener, { signal })
  on('neighbour:lost', ({ detail: { peer, error } }) => {
    lost.add(`${peer}`)
    for (const oldest of lost) if (lost.size > MAX_LOST) lost.delete(oldest)
    say(`lost neighbour ${peer}: ${error.message}`)
  })
  on('neighbour:add', ({ detail: peer }) => {
    say(`neighbour ${peer} ${lost.delete(`${peer}`) ? 'is back' : 'has joined'}; ${now()}`)
  })
  on('neighbour:remove', ({ detail: peer }) => {
    if (!lost.has(`${peer}`)) say(`neighbour ${peer} has left, or no longer borders this member; ${now()}`)
  })
}

function logTakeovers(can: Can, signal: AbortSignal): void {
  let before = { zones: can.zones(), takeovers: can.stats().takeovers, yields: can.stats().yields }
  const compare = (): void => {
    const [zones, { takeovers, yields }] = [can.zones(), can.stats()]
    const [gained, ceded] = [subtract(zones, before.zones), subtract(before.zones, zones)]
    const now = `this member now has ${shareOf(zones)}`
    if (takeovers > before.takeovers) say(`took over ${shareOf(gained)} of the space from a lost member; ${now}`)
    if (yields > before.yields) say(`gave up ${shareOf(ceded)} of the space, which another member claimed too; ${now}`)
    before = { zones, takeovers, yields }
  }
  can.addEventListener('zones', compare, { signal })
}

/** Each handover makes a member ill for a moment, so only what two checks in a row find is news. */
function logHealth(can: Can, signal: AbortSignal): void {
  let [last, told] = ['', '']
  let before = can.stats()
  const timer = setInterval(() => {
    const stats = can.stats()
    if (before.undialable && !stats.undialable) say('other members can dial this one now')
    if (before.storageFailing && !stats.storageFailing) say('the datastore takes writes again')
    before = stats
    const found = ailments(can).join(', and ')
    if (found === last && found !== told) {
      say(found === '' ? 'this member is healthy again' : `this member is not healthy: ${found}`)
      told = found
    }
    last = found
  }, HEALTH_CHECK).unref()
  signal.addEventListener('abort', () => clearInterval(timer))
}

/** From the join until the signal aborts. */
export function logChanges(can: Can, signal: AbortSignal): void {
  for (const log of [logNeighbours, logTakeovers, logHealth]) log(can, signal)
}
