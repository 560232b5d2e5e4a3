import type { Pace } from '../../core/clock.ts'
import type { Point } from '../../core/zone.ts'
import { Retry, type Schedule } from '../terms/schedule.ts'
import type { Finder, Owner, Way } from './find.ts'

/** Asks who owns a point, again and again until the asker has what it needs. One Find is out at a time. */
export class Search extends Retry {
  private readonly finder: Pick<Finder, 'find'>
  private out = false

  constructor({ schedule, finder }: { schedule: Schedule; finder: Pick<Finder, 'find'> }, pace: Pace) {
    super(schedule, pace)
    this.finder = finder
  }

  override isDue(): boolean {
    return !this.out && super.isDue()
  }

  /** Sends a Find if one is due. Unless `done` puts the next one off, that is due at once. */
  ask(point: () => Point, done: (owner: Owner | undefined) => void, way?: Way): void {
    if (!this.isDue()) return
    this.out = true
    const onOwner = (owner: Owner | undefined): void => {
      this.out = false
      done(owner)
    }
    this.finder.find(point(), onOwner, way)
  }
}
