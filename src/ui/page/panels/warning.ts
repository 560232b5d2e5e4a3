import { byId } from '../dom.ts'

/** What went wrong. It stands until it is dismissed, or the circumstances in which it was given change. */
export class Warning {
  private readonly circumstances: () => unknown
  private given = ''

  constructor(circumstances: () => unknown) {
    this.circumstances = circumstances
    byId('dismiss').addEventListener('click', () => this.show(''))
    document.addEventListener('keydown', ({ key }) => key === 'Escape' && this.show(''))
    document.addEventListener('input', () => this.update())
  }

  /** An empty message ends it. */
  show(message: string): void {
    byId('warning').textContent = message
    this.given = JSON.stringify(this.circumstances())
  }

  update(): void {
    if (this.given !== JSON.stringify(this.circumstances())) this.show('')
  }
}
