import type { CanMessage, DialOutcome, DialResult } from '../../can/index.ts'
import { backoff, type Clock, type Timer } from '../../core/clock.ts'
import type { Peer } from '../../core/overlay.ts'

/** How many members are asked after a failure. */
const JURY = 5
/** The wait before a first check or a second opinion. A member that has just joined is busy with its links. */
const SOON = 2000
/** How long we wait for a member's answer: a dial's time, with room for a member that allows more. */
const ANSWER_TIMEOUT = 30_000

export interface ReachabilityOptions {
  readonly clock: Clock
  /** The addresses that count. */
  addresses(): readonly string[]
  /** Whether libp2p believes that we can be dialled. It does for ten minutes after a test, so any member knows better. */
  confirmed(): boolean
  /** The linked members that can be asked, in random order. */
  members(): Peer[]
  /** Whether too few members have been there to ask. */
  unsure(): boolean
  send(peer: Peer, message: CanMessage): void
  /** Takes the verdict of each check, and gives the ms until the next. */
  onVerdict(dialable: boolean): number | Promise<number>
}

/**
 * Finds out, again and again, whether members can dial us. They are asked in turn, since one in our own home or on our
 * own host can although nobody else can. One that can't may be at fault itself, so then several are asked at once.
 */
export class Reachability {
  private readonly options: ReachabilityOptions
  private readonly questions = new Map<Peer, { id: number; done(outcome: DialOutcome): void }>()
  private lastId = 0
  /** The id of our last question to each linked member. */
  private readonly asked = new Map<Peer, number>()
  /** Whether the last that we heard was a failure. */
  private doubted = false
  /** How many checks in a row have had no outcome. */
  private undecided = 0
  private state: { type: 'waiting'; timer?: Timer } | { type: 'checking'; again: boolean } = { type: 'waiting' }

  constructor(options: ReachabilityOptions) {
    this.options = options
  }

  /** For when what we knew no longer holds. */
  checkSoon(delay = SOON): void {
    if (this.state.type === 'checking') {
      this.state.again = true
      return
    }
    this.state.timer?.cancel()
    this.state.timer = this.options.clock.after(delay, () => void this.check())
  }

  /** A check that had too few to ask need wait no longer. */
  onMember(): void {
    if ((this.undecided > 0 || this.options.unsure()) && this.state.type === 'waiting') this.checkSoon()
  }

  onResult(peer: Peer, { id, outcome }: DialResult): void {
    const question = this.questions.get(peer)
    if (question?.id === id) question.done(outcome)
  }

  onLinkEnd(peer: Peer): void {
    this.asked.delete(peer)
    this.questions.get(peer)?.done('unknown')
  }

  private async check(): Promise<void> {
    const { clock, onVerdict } = this.options
    const state = { type: 'checking' as const, again: false }
    this.state = state
    const dialable = await this.consult()
    let delay = SOON
    if (dialable === undefined) {
      delay = backoff(clock, SOON, this.undecided++, ANSWER_TIMEOUT)
    } else if (!state.again) {
      this.undecided = 0
      if (dialable || this.doubted) delay = await onVerdict(dialable)
      this.doubted = !dialable
    }
    this.state = { type: 'waiting' }
    this.checkSoon(state.again ? SOON : delay)
  }

  private async consult(): Promise<boolean | undefined> {
    const { confirmed, members, addresses } = this.options
    const turn = (peer: Peer): number => this.asked.get(peer) ?? 0
    const jury = members()
      .sort((a, b) => turn(a) - turn(b))
      .slice(0, this.doubted ? JURY : 1)
    if (jury.length === 0) return confirmed() || undefined
    if (addresses().length === 0) return false
    const outcomes = await Promise.all(jury.map((peer) => this.ask(peer)))
    const count = (wanted: DialOutcome): number => outcomes.filter((outcome) => outcome === wanted).length
    if (count('unknown') === outcomes.length) return undefined
    return count('failed') < 2 && count('reached') > 0
  }

  private ask(peer: Peer): Promise<DialOutcome> {
    const { clock, addresses, send } = this.options
    return new Promise((resolve) => {
      const done = (outcome: DialOutcome): void => {
        timer.cancel()
        this.questions.delete(peer)
        resolve(outcome)
      }
      const timer = clock.after(ANSWER_TIMEOUT, () => done('unknown'))
      this.questions.set(peer, { id: ++this.lastId, done })
      this.asked.set(peer, this.lastId)
      send(peer, { type: 'dial-back', id: this.lastId, addresses: addresses() })
    })
  }
}
