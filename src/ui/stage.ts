import { Lru } from '../wire/lru.ts'
import { History } from './history.ts'
import { Journal } from './journal.ts'
import type { Network } from './network.ts'
import type { Action, Cursor, Place, Receipt, Report } from './page/contract.ts'
import { Recorder } from './recorder.ts'
import type { Episode } from './text/facts.ts'

/** Words that hash to near the middle of the map, so that their trees seldom wrap round its edges. */
const TOUR_KEYS = ['kernel', 'theme', 'timeline', 'channel', 'download'] as const
export const MAX_JOURNALS = 64

/** The network, and what pages can ask of it. It keeps nothing for any one page. */
export class Stage {
  /** Where a new page begins: where the last one was. */
  place: Place = { key: TOUR_KEYS[0], node: 0 }
  private readonly network: Network
  private readonly recorder: Recorder
  private readonly history = new History()
  private readonly journals = new Lru<string, Journal>(MAX_JOURNALS)
  private readonly ticker: NodeJS.Timeout
  /** What the latest take was for each key. */
  private episodes = new Map<string, Episode>()

  constructor(network: Network) {
    this.network = network
    this.recorder = new Recorder(network, (take) => {
      this.episodes = new Map([...this.journals.entries].map(([key, journal]) => [key, journal.record(take)]))
    })
    network.onSent = (key, message) => {
      this.history.count(message.kind)
      this.recorder.record(key, message)
    }
    this.ticker = setInterval(() => this.tick(), 1000)
  }

  report(key: string, cursor: Cursor | undefined): Report {
    const { history, recorder } = this
    const journal = this.journalOf(key)
    const scenes = cursor && journal.scenesAfter(cursor.take)
    return {
      cursor: { take: recorder.takes, sample: history.taken },
      news: scenes === undefined ? { log: journal.log } : { scenes },
      view: journal.view,
      tour: journal.tour.page(journal.view),
      samples: history.after(cursor?.sample ?? 0),
      preparing: recorder.preparing
    }
  }

  async act(action: Action): Promise<Receipt> {
    if ('key' in action) this.journalOf(action.key)
    return { take: await this.recorder.act(action) }
  }

  /** Presses the button of that step of the key's tour. */
  async advance(key: string, step: number): Promise<Receipt> {
    const { tour, view } = this.journalOf(key)
    if (tour.awaits(step)) {
      if (tour.isOver(view)) return { take: this.recorder.takes, key: this.unusedKey(key) }
      await tour.advance(view, async (action) => {
        await this.act(action)
        // The next take ends only after a timer, so these are still the action's.
        const episode = this.episodes.get(key)
        if (episode === undefined) throw new Error('So many other keys were opened that this tour was forgotten.')
        return episode
      })
    }
    return { take: this.recorder.takes }
  }

  /** Resolves when no action runs any more. */
  stop(): Promise<void> {
    clearInterval(this.ticker)
    return this.recorder.stop()
  }

  private journalOf(key: string): Journal {
    const journal = this.journals.get(key) ?? new Journal(this.network, key, this.recorder.takes)
    this.journals.set(key, journal)
    return journal
  }

  private unusedKey(current: string): string {
    const provided = this.network.providedKeys()
    for (let index = 0; ; index++) {
      const key = TOUR_KEYS[index] ?? `${TOUR_KEYS[0]}-${index - TOUR_KEYS.length + 2}`
      if (key === current || provided.includes(key)) continue
      const journal = this.journals.entries.get(key)
      if (journal === undefined || (journal.tour.awaits(0) && !journal.tour.isOver(journal.view))) return key
    }
  }

  private tick(): void {
    this.history.sample(this.network.members.values())
    if (this.recorder.busy) return
    for (const journal of this.journals.entries.values()) if (!journal.refresh()) this.recorder.notice()
  }
}
