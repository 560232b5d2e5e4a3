/** Getting a place in the overlay, and keeping it: bootstrap peers, the join, duplicate identities, and absences. */
import type { BroadcastHooks } from '../../core/notice.ts'
import type { Peer, PlacementHooks } from '../../core/overlay.ts'
import type { Ended } from '../links/index.ts'
import type { Owning } from '../ownership/index.ts'
import type { Problem } from '../terms/config.ts'
import type { Incarnation } from '../terms/messages.ts'
import { Absence } from './absence.ts'
import { Admission, type Circumstances } from './admission.ts'
import { Bootstrap } from './bootstrap.ts'
import { DuplicateSearch } from './duplicate-search.ts'
import { Duplicates } from './duplicates.ts'
import { Epoch } from './epoch.ts'
import { FormerOverlay } from './former-overlay.ts'
import { Homes } from './homes.ts'
import { Joiner } from './join.ts'
import { Referrals } from './referrals.ts'
import { Register } from './register.ts'

export type { Ruling } from './duplicates.ts'

/** How far a member has come before it has joined: it can ask through another, and then it knows that it may stay. */
export type JoinStage = 'outside' | 'linked' | 'admitted'

export class Joining {
  readonly bootstrap: Pick<Bootstrap, 'contacts' | 'discover' | 'forget' | 'mayFound' | 'problems' | 'onFailure'>
  readonly joiner: Readonly<Pick<Joiner, 'home' | 'needed' | 'restart' | 'keepMembers' | 'awaits' | 'onBusy'>>
  readonly duplicates: Pick<Duplicates, 'contest' | 'onPong' | 'onRefused' | 'onPlaced' | 'run'>
  readonly former: FormerOverlay
  readonly referrals: Referrals
  readonly register: Pick<Register, 'answer'>
  private readonly owning: Owning
  private readonly duplicateSearch: DuplicateSearch
  private readonly admission: Admission
  private readonly epoch: Epoch
  private readonly absence: Absence

  constructor(owning: Owning) {
    const bootstrap = new Bootstrap(owning)
    const referrals = new Referrals(owning)
    const joiner = new Joiner(owning, { bootstrap, referrals, homes: new Homes(owning, { bootstrap }) })
    const duplicates = new Duplicates(owning)
    const register = new Register(owning, { duplicates })
    this.owning = owning
    this.bootstrap = bootstrap
    this.referrals = referrals
    this.joiner = joiner
    this.duplicates = duplicates
    this.register = register
    this.duplicateSearch = new DuplicateSearch(owning, { register, duplicates })
    this.admission = new Admission(owning, { duplicates, duplicateSearch: this.duplicateSearch, joiner })
    this.epoch = new Epoch(owning)
    this.former = new FormerOverlay(owning, { bootstrap, epoch: this.epoch })
    this.absence = new Absence(owning)
  }

  /** The member that a client sends everything to. */
  get home(): Peer | undefined {
    return this.joiner.home
  }

  /** Why our clock or our identity keeps us out, if one does. */
  get problem(): Problem | undefined {
    return this.admission.problem
  }

  stage(): JoinStage {
    const { table, config } = this.owning
    if (config.client || this.problem !== undefined || table.members().length === 0) return 'outside'
    return this.duplicateSearch.searched ? 'admitted' : 'linked'
  }

  /** What our State says of who we are, and of which overlay. */
  describe(): { run: Incarnation; epoch: number | undefined } {
    return { run: this.duplicates.run, epoch: this.epoch.value }
  }

  onEnded({ link, lost, problem }: Ended): void {
    if (problem !== undefined) this.bootstrap.onFailure(link.peer, problem)
    else if (lost && this.owning.table.zones.length === 0) this.bootstrap.forget(link.peer)
    this.absence.onEnded(link)
  }

  onTimeLost(): void {
    this.absence.onTimeLost()
  }

  /** Returns the links that it ends. */
  reconcile(circumstances: Circumstances, hooks: PlacementHooks & BroadcastHooks): Ended[] {
    const ended = this.admission.reconcile(circumstances, hooks)
    this.epoch.reconcile(hooks)
    this.absence.reconcile(this.home, hooks)
    return ended
  }
}
