import type { CanConfig } from '../../can/index.ts'
import { CUP_DEFAULTS, type CupConfig } from '../../cup/terms/config.ts'
import type { Message } from '../network.ts'
import { hasKeepAlives, type Settings } from '../settings.ts'
import type { SimNodeOptions } from '../sim-node.ts'
import { signBlank } from './identities.ts'

/** The ms that a message takes from one node to the next. */
export const HOP = 100

/** A bare CAN: no long links and no copies. Its paths are long, and every replica of a key is its authority's client. */
const PAPER_CAN: Partial<CanConfig> = { longLinks: false, copies: 1, findTimeout: 60_000, maxClients: 100_000 }

/** CUP as the paper describes it, without what the product adds, and with no timeout or limit in the way. */
const PAPER_CUP: Partial<CupConfig> = {
  refreshEarly: false,
  partialAnswers: true,
  // A refresh at the very moment of expiry must not lose a race with the entry's delete.
  lapseGrace: 1000,
  idleTimeout: Infinity,
  patience: 60_000,
  timeout: 120_000,
  limits: { ...CUP_DEFAULTS.limits, pendingRequests: Number.MAX_SAFE_INTEGER }
}

export function nodeOptions(settings: Settings): SimNodeOptions {
  const { preset, policy, refreshes, handover, naiveCutoff } = settings
  const paper = preset === 'paper'
  return {
    can: { ...(paper ? PAPER_CAN : {}), ...(hasKeepAlives(settings) ? {} : { failureTimeout: Infinity }) },
    cup: {
      ...(paper ? PAPER_CUP : {}),
      ...(policy === 'standard' ? { cutoff: 'none', coalesce: false } : { cutoff: policy }),
      refreshes,
      handover,
      naiveCutoff
    },
    sharedClock: paper,
    sign: signBlank
  }
}

/** The paper's replicas talk to the authority at no cost and with no delay. */
export function isFree({ preset }: Settings, message: Message | undefined): boolean {
  return preset === 'paper' && (message?.type === 'publish' || message?.type === 'ack')
}
