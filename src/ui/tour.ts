import type { Action, NodeView, TourPage, View } from './page/contract.ts'
import { centreOf, distance } from './page/map/geometry.ts'
import { type Cast, CHAPTERS, type Chapter } from './text/chapters.ts'
import { type Episode, hasCache, nodeIn } from './text/facts.ts'

/** Keeps a part with its node while that is there. Otherwise it goes to the farthest from the key that has no other. */
function castFor(view: View, old: Partial<Cast>): Cast {
  const { nodes, point } = view
  const away = (node: NodeView): number => (node.role === 'authority' ? 0 : distance(centreOf(node) ?? point, point))
  const ids = nodes.toSorted((a, b) => away(b) - away(a)).map(({ id }) => id)
  const spare = ids.filter((id) => !Object.values(old).includes(id))
  const part = (id = 0): number => nodeIn(view, id)?.id ?? spare.shift() ?? ids[0] ?? 1
  // No other node can stand in for the one that has provided.
  return { asker: part(old.asker), provider: old.provider ?? part(), second: part(old.second) }
}

/** The guided tour of one key, which all pages share. Each of its buttons does what the controls could do. */
export class Tour {
  private step = 0
  private cast: Partial<Cast> = {}
  private past: readonly Episode[] = []
  private playing = false

  /** Whether its button leads to another key: at the end, or at the start if this one is in use. */
  isOver(view: View): boolean {
    return this.step === 0 ? view.directory.length > 0 || view.nodes.some(hasCache) : this.step === CHAPTERS.length - 1
  }

  page(view: View): TourPage {
    const { title, text, button, actions } = this.chapter(view)
    const isOver = this.isOver(view)
    const [first] = isOver ? [] : actions([])
    return {
      step: this.step,
      steps: CHAPTERS.length,
      title,
      text,
      button: isOver && this.step === 0 ? 'Start with a new key' : button,
      actor: first !== undefined && 'node' in first ? first.node : undefined
    }
  }

  /** A button that another page has pressed already does nothing. */
  awaits(step: number): boolean {
    return step === this.step && !this.playing
  }

  /** If an action fails, the tour stays where it is. */
  async advance(view: View, act: (action: Action) => Promise<Episode>): Promise<void> {
    const past: Episode[] = []
    this.playing = true
    try {
      for (const action of this.chapter(view).actions(past)) past.push(await act(action))
    } finally {
      this.playing = false
    }
    this.cast = castFor(view, this.cast)
    this.past = past
    this.step++
  }

  private chapter(view: View): Chapter {
    const write = CHAPTERS[this.step] as (typeof CHAPTERS)[number]
    return write({ view, cast: castFor(view, this.cast), past: this.past })
  }
}
