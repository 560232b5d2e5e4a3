import { ByteWindow } from './byte-window.ts'
import type { Clock, Timer } from './clock.ts'

/** In order of priority. A retry waits for bytes alone, and background work until half of the window is free. */
const LANES = ['hurried', 'retry', 'urgent', 'normal', 'background'] as const
export type Lane = (typeof LANES)[number]

/** How many begin before the node's other work has a turn. Their messages leave together. */
const BURST = 256
/** How many ms a long queue waits for room for a batch, before it takes what room there is. */
const GATHER = 20
/** How many items a walk takes in one turn. Walks take turns, so each makes progress. */
export const STEP = 64
/** How many windows' worth may have stepped aside. */
const ASIDE = 3

export interface Turn {
  readonly lane: Lane
  readonly begin: () => void
  /** A job that has stepped `aside` is being tried again, and leaves its place so that it holds up no other. */
  state: 'waiting' | 'running' | 'aside' | 'ended'
}

/** Lets a window of jobs, and of their bytes, run at a time, however many there are. */
export class PacedQueue {
  private readonly clock: Clock
  private readonly window: number
  private readonly bytes: ByteWindow
  private readonly lanes = new Map(LANES.map((lane) => [lane, new Set<Turn>()]))
  private readonly counts = { waiting: 0, running: 0, aside: 0, ended: 0 }
  private burst = BURST
  private next: { at: number; timer: Timer } | undefined

  constructor(clock: Clock, window: number) {
    this.clock = clock
    this.window = window
    this.bytes = new ByteWindow(clock)
  }

  /** The turn is running at once if there is room and it isn't `deferred`. Otherwise `begin` is called when it is. */
  enter(lane: Lane, begin: () => void, deferred = false): Turn {
    const turn: Turn = { lane, begin, state: 'waiting' }
    const ahead = LANES.slice(0, LANES.indexOf(lane) + 1).some((each) => this.lanes.get(each)?.size !== 0)
    this.counts.waiting++
    if (deferred || ahead || !this.hasRoom(lane)) this.lanes.get(lane)?.add(turn)
    else this.move(turn, 'running')
    if (ahead) this.resumeSoon()
    else this.resumeIn(1)
    return turn
  }

  /** Visits items that may each start a job, no faster than the queue moves. */
  walk<Item>(lane: Lane, items: Iterator<Item>, visit: (item: Item) => void, done?: () => void): void {
    let next = items.next()
    const step = (): void => {
      if (next.done === true) return void done?.()
      const begin = (): void => {
        this.end(turn)
        // Items that start no job must not keep the node from its other work either.
        this.burst = Math.max(this.burst - STEP / 4, 0)
        for (let left = STEP; left > 0 && next.done !== true; left--, next = items.next()) visit(next.value)
        step()
      }
      const turn = this.enter(lane, begin)
      if (turn.state === 'running') begin()
    }
    step()
  }

  /** Counts bytes as on their way, by default as many as last time, until the function that it returns is called. */
  carry(bytes = this.bytes.last): (answered: boolean) => void {
    const release = this.bytes.add(bytes)
    return (answered) => {
      release(answered)
      this.resumeSoon()
    }
  }

  stepAside(turn: Turn): void {
    if (turn.state === 'running') this.move(turn, 'aside')
  }

  end(turn: Turn | undefined): void {
    if (turn !== undefined) this.move(turn, 'ended')
  }

  private move(turn: Turn, state: Turn['state']): void {
    if (turn.state === 'waiting') this.lanes.get(turn.lane)?.delete(turn)
    this.counts[turn.state]--
    this.counts[state]++
    turn.state = state
    if (state === 'running') this.burst--
    this.resumeSoon()
  }

  /** To fill each place as it comes free would send a long queue one message at a time. */
  private resumeSoon(): void {
    const { waiting, running } = this.counts
    const free = running <= this.window - BURST && this.bytes.isWideOpen
    if (this.burst === 0 || waiting > 0) this.resumeIn(this.burst === 0 || free ? 1 : GATHER)
  }

  private hasRoom(lane: Lane): boolean {
    const { running, aside } = this.counts
    if (this.burst === 0 || !this.bytes.isOpen) return false
    if (lane === 'background') return running + aside < this.window / 2
    return lane === 'retry' || (running < this.window && (aside < ASIDE * this.window || lane === 'hurried'))
  }

  private resumeIn(delay: number): void {
    const at = this.clock.now() + delay
    if (this.next !== undefined && this.next.at <= at) return
    this.cancelNext()
    this.next = { at, timer: this.clock.after(delay, () => this.resume()) }
  }

  private resume(): void {
    this.cancelNext()
    this.burst = BURST
    for (const [lane, turns] of this.lanes) {
      for (const turn of turns) {
        if (!this.hasRoom(lane)) break
        this.move(turn, 'running')
        turn.begin()
      }
    }
    // The room that there was on the way has been taken since.
    this.cancelNext()
    if (this.burst < BURST) this.resumeSoon()
  }

  private cancelNext(): void {
    this.next?.timer.cancel()
    this.next = undefined
  }
}
