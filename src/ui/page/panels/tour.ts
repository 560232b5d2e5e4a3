import type { TourPage } from '../contract.ts'
import { byId, html, phrases } from '../dom.ts'
import type { Session } from '../session.ts'

/** Shows the guided tour, which the server writes and plays. */
export class TourPanel {
  private readonly session: Session
  private readonly button = byId<HTMLButtonElement>('story-next')
  private latest: { key: string; page: TourPage } | undefined
  private shown = ''
  private playing = false

  constructor(session: Session) {
    this.session = session
    // The second half of a double click would press the next step's button.
    this.button.addEventListener('click', ({ detail }) => detail < 2 && void this.advance())
  }

  show(key: string, page: TourPage): void {
    this.latest = { key, page }
    // It is a live region, which a screen reader would read out again.
    if (this.playing || this.shown === JSON.stringify(page)) return
    this.shown = JSON.stringify(page)
    const { step, steps, title, text, button } = page
    this.button.textContent = button
    byId('story-title').textContent = title
    byId('story-text').replaceChildren(html('p', {}, ...phrases(text)))
    byId('story-count').textContent = `${step + 1} of ${steps}`
    byId('story-progress').replaceChildren(
      ...Array.from({ length: steps }, (_, index) => html('i', index <= step ? { class: 'done' } : {}))
    )
  }

  private async advance(): Promise<void> {
    const { session, button, latest } = this
    if (latest?.key !== session.key || this.playing) return
    const { step, actor } = latest.page
    this.playing = true
    // Not `disabled`, which would take the focus away.
    button.ariaDisabled = 'true'
    session.warn('')
    if (actor !== undefined) session.select(actor)
    await session.advance({ key: latest.key, step })
    this.playing = false
    button.ariaDisabled = 'false'
    if (this.latest !== undefined) this.show(this.latest.key, this.latest.page)
  }
}
