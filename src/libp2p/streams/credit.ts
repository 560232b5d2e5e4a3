/**
 * Flow control that needs nothing of the muxer, since only Yamux can make a sender wait. The reader writes one byte back
 * for each unit of frames that it has handled, and the writer stays within a window of that.
 */
const UNIT = 64 * 1024
/** With the largest frame on top, this is still well below the 4 MiB at which a paused stream aborts. */
const WINDOW = 1024 * 1024

/** The reader's side. */
export class Receipts {
  private handled = 0

  /** Counts a frame as handled, and gives the bytes to write back, if any are due and the peer takes them. */
  add(bytes: number, wanted: () => boolean): Uint8Array | undefined {
    this.handled += bytes
    if (this.handled < UNIT || !wanted()) return undefined
    const units = Math.floor(this.handled / UNIT)
    this.handled -= units * UNIT
    return new Uint8Array(units)
  }
}

/** The writer's side. */
export class Credit {
  private unconfirmed = 0

  get exhausted(): boolean {
    return this.unconfirmed >= WINDOW
  }

  spend(bytes: number): void {
    this.unconfirmed += bytes
  }

  /** Tells whether we have sent as much as the reader says that it has handled. */
  confirm(units: number): boolean {
    this.unconfirmed -= units * UNIT
    return this.unconfirmed >= 0
  }
}
