/** Keeps the keys listed: until interrupted, while a command lives, or while a check passes. */
import { setTimeout as sleep } from 'node:timers/promises'
import { JoinError, RejectedError, UnavailableError } from '../../errors.ts'
import type { Cup, Key } from '../../libp2p/api/types.ts'
import { KILL_AFTER, type ProvideFlags } from '../flags.ts'
import { type CupPeer, reportOutages } from '../overlay.ts'
import { withAdvice } from '../terminal/advice.ts'
import { InterruptedError, messageOf } from '../terminal/failure.ts'
import { interruptible, until } from '../terminal/lifetime.ts'
import { say } from '../terminal/output.ts'
import { Check } from './check.ts'
import { startChild } from './child.ts'
import { Listing } from './listing.ts'

/** Refreshes fail together, so one is reported in this time. */
const REFRESH_NOTICE = 60_000
const RETRY = 1000
/** How long a signal for the command waits for the withdrawal, so that callers stop coming before it stops serving. */
const HEAD_START = 2000

/** The signal aborts when the grant is over, which ends all the entries. */
function reportRefreshErrors(cup: Cup): AbortSignal {
  const grantOver = new AbortController()
  let last = -Infinity
  cup.addEventListener('refresh:error', ({ detail }) => {
    if (detail.error instanceof RejectedError && cup.provided().length === 0) grantOver.abort(detail.error)
    if (grantOver.signal.aborted || performance.now() - last < REFRESH_NOTICE) return
    last = performance.now()
    say(`${detail.error.message}; still trying`)
  })
  return grantOver.signal
}

/** A service outlasts an outage of the overlay, so we try until the work is done or the signal aborts. */
function persist(work: () => Promise<void>, signal: AbortSignal): Promise<void> {
  return interruptible(signal, async () => {
    for (let told = false; !signal.aborted; told = true) {
      try {
        return await work()
      } catch (error) {
        if (!(error instanceof UnavailableError || error instanceof JoinError)) throw error
        if (!told) say(`${messageOf(withAdvice(error))}; still trying`)
      }
      await sleep(RETRY, undefined, { signal })
    }
  })
}

/** The check goes on while the overlay is told of its last result, and a new result ends the telling. */
async function follow(check: Check, listing: Listing, over: AbortSignal): Promise<never> {
  for (let passing = false; ; passing = !passing) {
    const changed = new AbortController()
    const change = (passing ? check.untilFailing(over) : check.untilPassing(over)).finally(() => changed.abort())
    const tell = async (): Promise<void> => {
      if (passing) await listing.provide(changed.signal)
      else if (!listing.isEmpty) await listing.withdraw()
    }
    await Promise.all([change, persist(tell, changed.signal)])
  }
}

function keepListed(listing: Listing, flags: ProvideFlags, over: AbortSignal): Promise<void> {
  const { check, exec } = flags
  return interruptible(over, async () => {
    if (check !== undefined) return await follow(new Check(check, flags), listing, over)
    if (exec !== undefined) {
      await persist(() => listing.provide(over), over)
    } else {
      await listing.provide(over)
      say('press Ctrl-C to withdraw')
    }
    await until(over)
  })
}

async function runListed(command: string[], listing: Listing, flags: ProvideFlags, signal: AbortSignal): Promise<void> {
  const child = await startChild(command)
  const ended = new AbortController()
  void child.exited.then(() => ended.abort())
  try {
    await keepListed(listing, flags, AbortSignal.any([signal, ended.signal]))
  } finally {
    // The exit code is the command's, whether or not the overlay can be told.
    const withdrawn = listing.isEmpty ? undefined : listing.withdraw().catch((error: unknown) => say(messageOf(error)))
    await Promise.race([withdrawn, sleep(HEAD_START)])
    const { drain = 0, killAfter = KILL_AFTER } = flags
    if (drain > 0 && !(await child.goneWithin(0))) say(`draining for ${drain / 1000} s`)
    await child.goneWithin(drain)
    await child.stop(signal.reason instanceof InterruptedError ? signal.reason.signal : 'SIGTERM', killAfter)
    process.exitCode = await child.exited
    await withdrawn
  }
}

export async function runProvider(
  client: CupPeer,
  keys: Key[],
  flags: ProvideFlags,
  signal: AbortSignal
): Promise<void> {
  const listing = new Listing(client, keys, flags)
  const grantOver = reportRefreshErrors(client.services.cup)
  reportOutages(client, signal)
  if (flags.exec !== undefined) {
    grantOver.addEventListener('abort', () => say(`${messageOf(grantOver.reason)}. The command runs on unlisted`))
    return await runListed(flags.exec, listing, flags, signal)
  }
  await keepListed(listing, flags, AbortSignal.any([signal, grantOver]))
  grantOver.throwIfAborted()
  say('withdrawing; press Ctrl-C again to stop at once')
  await listing.withdraw()
}
