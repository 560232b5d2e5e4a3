import type { Peer } from '../../core/overlay.ts'
import { Part } from '../../core/part.ts'
import type { Linked } from '../links/index.ts'
import type { Contact, Objection, State } from '../terms/messages.ts'
import type { Bootstrap } from './bootstrap.ts'
import type { Epoch } from './epoch.ts'

const MOVED =
  'its new bootstrap addresses have led this node into another overlay than it was last in. It keeps away from the ' +
  'members that it remembers, but provides its stored keys here'

/**
 * Keeps a node that has been pointed at another overlay from merging that with its last one. The two sides of a split
 * have the same epoch, and two overlays don't.
 */
export class FormerOverlay extends Part<Linked, { bootstrap: Bootstrap; epoch: Epoch }> {
  private verdict: 'same' | 'other' | undefined

  /** Once we have joined, returns the remembered members if they are of our overlay after all. */
  reconcile(joined: boolean): readonly Contact[] {
    const { bootstrap, epoch, config, emit } = this.parts
    if (config.former === undefined || this.verdict !== undefined || !joined) return []
    const pointedAtOurselves = bootstrap.namesUs() && bootstrap.problems().length === 0
    this.verdict = pointedAtOurselves || epoch.value === config.former.epoch ? 'same' : 'other'
    if (this.verdict === 'same') return config.former.peers
    if (config.former.peers.length > 0) emit({ type: 'warning', code: 'moved', message: MOVED })
    return []
  }

  /** If we crashed, the members that we remember still look for us. */
  objection(peer: Peer, state: State): Objection | undefined {
    const { table, epoch, config } = this.parts
    const { former } = config
    if (former === undefined || this.verdict === 'same' || table.links.has(peer)) return undefined
    const foreign = state.epoch === former.epoch && state.epoch !== epoch.value
    if (!foreign || !former.peers.some((contact) => contact.peer === peer)) return undefined
    return { reason: 'mismatch', detail: 'it has been pointed at another overlay' }
  }
}
