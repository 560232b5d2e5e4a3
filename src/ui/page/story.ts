import type { NodeView, View } from './contract.ts'
import { byId, type Content, html, quoted } from './dom.ts'
import { centreOf, distance } from './geometry.ts'
import { authorityOf } from './narration.ts'
import type { Session } from './session.ts'

/** Words that hash to near the middle of the map, so that their trees seldom wrap round its edges. */
export const STORY_KEYS = ['kernel', 'theme', 'timeline', 'channel', 'download'] as const
/** Long enough that no refresh, and so no cut-off, comes before its chapter. */
const TTL = 3_600_000
const MOST_REFRESHES = 3

interface Cast {
  provider: number
  asker: number
  second: number
}

interface Chapter {
  title: string
  text(view: View, cast: Cast): Content[]
  button: string
  /** Leads to the next chapter, unless it gives `false`. */
  play(session: Session, cast: Cast): Promise<boolean>
}

const term = (word: string): HTMLElement => html('strong', {}, word)
const caches = (view: View | undefined): number => view?.nodes.filter(({ role }) => role === 'cache').length ?? 0

/** Keeps a part with its node while that is there. Otherwise it goes to the farthest from the key that has no other. */
function castFor({ nodes, point }: View, old: Partial<Cast>): Cast {
  const away = (node: NodeView): number => (node.role === 'authority' ? 0 : distance(centreOf(node) ?? point, point))
  const ids = nodes.toSorted((a, b) => away(b) - away(a)).map(({ id }) => id)
  const spare = ids.filter((id) => !Object.values(old).includes(id))
  const part = (id: number | undefined): number => ids.find((other) => other === id) ?? spare.shift() ?? ids[0] ?? 1
  return { asker: part(old.asker), provider: part(old.provider), second: part(old.second) }
}

function provide(session: Session, node: number, value: string): Promise<boolean> {
  session.select(node)
  return session.act({ type: 'provide', key: session.key, node, value, ttl: TTL })
}

function lookUp(session: Session, { asker }: Cast): Promise<boolean> {
  session.select(asker)
  return session.act({ type: 'lookup', key: session.key, node: asker })
}

/** The story starts over when the new key's view arrives. */
async function startAfresh(session: Session): Promise<boolean> {
  const taken = [session.key, ...(session.view?.keys ?? [])]
  const numbered = taken.map((_, index) => `${STORY_KEYS[0]}-${index + 2}`)
  session.follow([...STORY_KEYS, ...numbered].find((key) => !taken.includes(key)) ?? session.key)
  return false
}

const CHAPTERS: Chapter[] = [
  {
    title: 'Who has it, right now?',
    text: (view) => [
      'Each disc is a real node, and owns one tile of the map. The key ',
      quoted(view.key),
      ` hashes to the gold diamond. That makes node ${authorityOf(view) ?? '…'} its `,
      term('authority'),
      ': it keeps the list of who provides the key.'
    ],
    button: 'Provide the key',
    play: (session, { provider }) => provide(session, provider, 'first copy')
  },
  {
    title: 'A query goes up',
    text: (_, { provider, asker }) => [
      `The authority now lists node ${provider}. Node ${asker} wants to know, but nodes talk only to their neighbours. Its `,
      term('query'),
      ' has to hop from tile to tile, “up” towards the authority.'
    ],
    button: 'Look it up',
    play: lookUp
  },
  {
    title: 'The answer stays behind',
    text: () => [
      'The answer came down the same path, and every node on it kept a copy: a ',
      term('cache'),
      ', in blue. So what does it cost to ask again?'
    ],
    button: 'Look it up again',
    play: lookUp
  },
  {
    title: 'A hit costs nothing',
    text: () => [
      'A node with a cache needs no message at all: a ',
      term('hit'),
      '. Now the key becomes famous, and every node asks for it ten times.'
    ],
    button: 'Bring on the crowd',
    play: (session) => session.act({ type: 'crowd', key: session.key })
  },
  {
    title: 'The paths form a tree',
    text: () => [
      'Each node asked a neighbour once at most, so the authority hardly noticed. And each remembers who asked it: that is the ',
      term('tree'),
      '. But don’t caches go stale?'
    ],
    button: 'Add a second provider',
    play: (session, { second }) => provide(session, second, 'second copy')
  },
  {
    title: 'Changes are pushed down',
    text: () => [
      'The authority pushed an ',
      term('update'),
      ' down the tree, and the caches got their second green dot without asking. This is CUP’s idea. Bad news travels the same way.'
    ],
    button: 'Withdraw the first',
    play: (session, { provider }) => {
      session.select(provider)
      const provides = session.view?.nodes.some(({ id, provides }) => id === provider && provides) === true
      return provides ? session.act({ type: 'withdraw', key: session.key, node: provider }) : Promise.resolve(true)
    }
  },
  {
    title: 'Only while someone cares',
    text: () => [
      'One trip down the tree, and no cache names the old provider. But updates cost messages. What if they keep coming, and only one node still asks?'
    ],
    button: 'Keep refreshing',
    play: async (session, cast) => {
      const { key } = session
      const before = caches(session.view)
      for (let round = 0; round < MOST_REFRESHES && caches(session.view) >= before; round++) {
        if (round > 0 && !(session.key === key && (await lookUp(session, cast)))) return false
        if (!(session.key === key && (await provide(session, cast.second, 'second copy')))) return false
      }
      return true
    }
  },
  {
    title: 'That is CUP',
    text: () => [
      'Idle nodes ',
      term('cut off'),
      ' their updates, so the tree shrinks to where the demand is. Your turn: start a crowd, then crash the authority, or lower its capacity and withdraw.'
    ],
    button: 'Start again',
    play: startAfresh
  }
]

/** The guided tour. Each of its buttons does to the real network what the controls could do. */
export class Story {
  private readonly session: Session
  private readonly button = byId<HTMLButtonElement>('story-next')
  private chapter = 0
  private cast: Partial<Cast> = {}
  private playing = false
  /** The key that it is being told about. */
  private key: string | undefined

  constructor(session: Session) {
    this.session = session
    this.button.addEventListener('click', () => void this.advance())
  }

  /** A story is about one key, and so starts over with another. */
  render(): void {
    const { view } = this.session
    if (view === undefined || this.playing) return
    if (view.key !== this.key) this.chapter = 0
    if (this.chapter === 0) this.cast = {}
    this.key = view.key
    const { title, text, button } = this.current(view)
    const content = html('p', {}, ...text(view, castFor(view, this.cast)))
    this.button.textContent = button
    // It is a live region, which a screen reader would read out again.
    if (content.textContent === byId('story-text').textContent) return
    byId('story-title').textContent = title
    byId('story-text').replaceChildren(content)
    byId('story-count').textContent = `${this.chapter + 1} of ${CHAPTERS.length}`
    byId('story-progress').replaceChildren(
      ...CHAPTERS.map((_, index) => html('i', index <= this.chapter ? { class: 'done' } : {}))
    )
  }

  /** What the chapters foretell is true only of a key that nobody has touched. */
  private current(view: View): Chapter {
    const chapter = CHAPTERS[this.chapter] as Chapter
    const touched = view.directory.length > 0 || caches(view) > 0
    return this.chapter === 0 && touched ? { ...chapter, button: 'Start with a new key', play: startAfresh } : chapter
  }

  private async advance(): Promise<void> {
    const { session, button } = this
    const { view } = session
    if (view === undefined || this.playing) return
    const cast = castFor(view, this.cast)
    this.cast = cast
    this.playing = true
    // Not `disabled`, which would take the focus away.
    button.ariaDisabled = 'true'
    if (await this.current(view).play(session, cast)) this.chapter++
    this.playing = false
    button.ariaDisabled = 'false'
    this.render()
  }
}
