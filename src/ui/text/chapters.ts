import type { Action, Phrase, View } from '../page/contract.ts'
import { authorityOf, count, nodeList } from '../page/words.ts'
import { cutOffRule, staleness } from './consequences.ts'
import {
  dropped,
  type Episode,
  hasCache,
  holdingBack,
  isListed,
  nodeIn,
  nodesThat,
  PUSHES,
  pathFrom,
  reached,
  staleIn
} from './facts.ts'
import { costOfCrowd } from './log.ts'

export interface Cast {
  readonly provider: number
  readonly asker: number
  readonly second: number
}

/** A chapter tells of the past only from `past`, and of the present only from `view`. */
export interface Situation {
  readonly view: View
  readonly cast: Cast
  /** What the last chapter's button brought about. */
  readonly past: readonly Episode[]
}

export interface Chapter {
  readonly title: string
  readonly text: Phrase[]
  readonly button: string
  /** What the button does. The actions are taken one by one, and `past` has grown by the episode of each. */
  actions(past: readonly Episode[]): Iterable<Action>
}

/** Long enough that no refresh, and so no cut-off, comes before its chapter. */
const TTL = 3_600_000
const MOST_REFRESHES = 3

const spaced = (sentences: string[]): string[] => sentences.map((sentence) => ` ${sentence}`)
const provide = ({ key }: View, node: number, value: string): Action => ({
  type: 'provide',
  key,
  node,
  value,
  ttl: TTL
})
const lookUp = ({ key }: View, node: number): Action => ({ type: 'lookup', key, node })
const caches = (view: View): number => nodesThat(view, hasCache).length
const QUERY: Phrase = { term: 'query' }

/** Who made the lookup, the nodes that its query went to, and a word on a stale answer. */
function lookupIn([episode]: readonly Episode[]): { node: number; path: number[]; stale: string } {
  if (episode?.outcome?.type !== 'lookup') throw new Error('This chapter follows a lookup')
  const { node, hit, stale } = episode.outcome
  return { node, path: hit ? [] : pathFrom(node, episode), stale: stale ? ' The answer was out of date.' : '' }
}

/** How far a change got. */
function spread(episode: Episode): { updated: number; held: string | undefined } {
  const holders = holdingBack(episode)
  const held = holders.length === 0 ? undefined : `Lowered capacity at ${nodeList(holders)} held the update back.`
  return { updated: reached(episode, ...PUSHES).length, held }
}

/** Why the tour's first provider can't withdraw, if it can't. */
function hindrance(view: View, provider: number): string | undefined {
  const node = nodeIn(view, provider)
  if (node?.provides === true) return undefined
  if (node !== undefined) return `Node ${provider} has withdrawn already.`
  return isListed(view, provider)
    ? `Node ${provider} has gone without withdrawing, so its entry stays listed until its lifetime ends.`
    : `Node ${provider} has gone, and is no longer listed.`
}

function authority({ view, cast }: Situation): Chapter {
  const id = authorityOf(view)
  return {
    title: 'Who has it, right now?',
    text: [
      'Each disc is a real node, and owns its part of the map. The key ',
      { quoted: view.key },
      ` hashes to the gold diamond. That makes ${id === undefined ? 'the tile’s next owner' : `node ${id}`} its `,
      { term: 'authority' },
      ': it keeps the list of who provides the key.'
    ],
    button: 'Provide the key',
    actions: () => [provide(view, cast.provider, 'first copy')]
  }
}

function query({ view, cast: { asker } }: Situation): Chapter {
  const listed = view.directory.length === 0 ? 'no provider' : nodeList(view.directory.map(({ node }) => node))
  const role = nodeIn(view, asker)?.role
  const has = role === 'authority' ? 'is the authority itself' : 'has an earlier answer'
  const way: Phrase[] =
    role === 'none'
      ? [', but nodes talk only to their neighbours. Its ', QUERY, ' has to hop from tile to tile']
      : [`, and ${has}. Without that, its `, QUERY, ' would hop from tile to tile']
  return {
    title: 'A query goes up',
    text: [`The authority now lists ${listed}. Node ${asker} wants to know`, ...way, ', “up” towards the authority.'],
    button: 'Look it up',
    actions: () => [lookUp(view, asker)]
  }
}

function cache({ view, cast, past }: Situation): Chapter {
  const { node, path, stale } = lookupIn(past)
  const trip =
    path.length === 0
      ? `Node ${node} needed no query.${stale} When one does travel, each node on its path keeps the answer: a `
      : `The query went ${count(path.length, 'hop')}.${stale} The answer came down the same path, and each node on the way kept a copy: a `
  return {
    title: path.length === 0 ? 'The answer was at hand' : 'The answer stays behind',
    text: [trip, { term: 'cache' }, ', in blue. So what does it cost to ask again?'],
    button: 'Look it up again',
    actions: () => [lookUp(view, cast.asker)]
  }
}

function hit({ view, past }: Situation): Chapter {
  const { node, path, stale } = lookupIn(past)
  const cost =
    path.length === 0
      ? `Node ${node} had the answer, and needed no message at all: a `
      : `Node ${node} had no fresh cache, so its query went ${count(path.length, 'hop')}. With one it needs no message at all: a `
  return {
    title: path.length === 0 ? 'A hit costs nothing' : 'That was a miss',
    text: [cost, { term: 'hit' }, `.${stale} Now the key becomes famous, and every node asks for it ten times.`],
    button: 'Bring on the crowd',
    actions: () => [{ type: 'crowd', key: view.key }]
  }
}

function tree({ view, cast, past }: Situation): Chapter {
  return {
    title: 'The paths form a tree',
    text: [
      ...past.map(costOfCrowd),
      ' A node passes on one query for all who ask it, and remembers who they are: that is the ',
      { term: 'tree' },
      '. But don’t caches go stale?'
    ],
    button: view.directory.length === 1 && !isListed(view, cast.second) ? 'Add a second provider' : 'Make a change',
    actions: () => [provide(view, cast.second, 'second copy')]
  }
}

function update({ view, cast: { provider }, past }: Situation): Chapter {
  const { updated, held } = spread(past[0] as Episode)
  const excuse = hindrance(view, provider)
  const [title, ...told]: [string, ...Phrase[]] =
    updated > 0
      ? [
          'Changes are pushed down',
          'The authority pushed an ',
          { term: 'update' },
          ` down the tree, and ${count(updated, 'cache')} got it without asking. This is CUP’s idea.`
        ]
      : [
          'No cache was updated',
          'CUP’s idea is to push each ',
          { term: 'update' },
          ' down the tree, but this one reached no cache.'
        ]
  return {
    title,
    text: [
      ...told,
      ...spaced([...(held ? [held] : []), ...staleness(view), excuse ?? 'Bad news travels the same way.'])
    ],
    button: excuse === undefined ? 'Withdraw the first' : 'Go on',
    actions: () => (excuse === undefined ? [{ type: 'withdraw', key: view.key, node: provider }] : [])
  }
}

function withdrawal(episode: Episode, provider: number): string[] {
  const { updated, held } = spread(episode)
  const trip = `Node ${provider} withdrew, and the delete reached ${updated === 0 ? 'no cache' : count(updated, 'cache')}.`
  if (held !== undefined) return [trip, held]
  return updated > 0 && staleIn(episode.after).length === 0 ? [trip, 'None named it after that.'] : [trip]
}

function demand({ view, cast, past: [episode] }: Situation): Chapter {
  const told = episode ? withdrawal(episode, cast.provider) : [hindrance(view, cast.provider) ?? 'No one withdrew.']
  const question = 'But updates cost messages. What if they keep coming, and only one node still asks?'
  return {
    title: 'Only while someone cares',
    text: [[...told, ...staleness(view), question].join(' ')],
    button: 'Keep refreshing',
    *actions(past) {
      for (let round = 0; round < MOST_REFRESHES && past.flatMap(dropped).length === 0; round++) {
        if (round > 0) yield lookUp(view, cast.asker)
        yield provide(view, cast.second, 'second copy')
      }
    }
  }
}

function cutOff({ view, past }: Situation): Chapter {
  const quitters = new Set(past.flatMap(dropped)).size
  const [held] = past.flatMap((episode) => spread(episode).held ?? [])
  const left = `Now ${count(caches(view), 'node has', 'nodes have')} a cache.`
  const turn = 'Your turn: start a crowd, then crash the authority, or lower its capacity and withdraw.'
  return {
    title: 'That is CUP',
    text: [
      `${quitters === 0 ? 'No node' : count(quitters, 'node')} `,
      { term: 'cut off' },
      ` ${quitters > 1 ? 'their' : 'its'} updates${quitters > 1 ? ' at once' : ''}.`,
      ...spaced([...(held ? [held] : []), left, cutOffRule(view), turn])
    ],
    button: 'Start again',
    actions: () => []
  }
}

export const CHAPTERS = [authority, query, cache, hit, tree, update, demand, cutOff]
