import type { Account, Listing, Outcome, Phrase, View } from '../page/contract.ts'
import { authorityOf, CAPACITY_WORDS, count, nodeList } from '../page/words.ts'
import { about, consequences, unsubscribed } from './consequences.ts'
import { dropped, type Episode, ends, isListed, nodeIn, ofKind, ownersIn, PUSHES, pathFrom } from './facts.ts'

type Of<Type> = Outcome & { type: Type }

const said = (...sentences: string[]): Phrase[] => [sentences.join(' ')]

function answer(found: readonly Listing[]): Phrase[] {
  if (found.length === 0) return ['Nobody provides the key.']
  const [only] = found
  const value = found.length === 1 && only?.value ? [', with ', { quoted: only.value }] : []
  return [`Found: ${nodeList(found.map(({ node }) => node))}`, ...value, '.']
}

/** How a stale answer differs from the authority's directory. */
function correction(found: readonly Listing[], { directory }: View): string {
  const providers = (listings: readonly Listing[]): number[] => listings.map(({ node }) => node)
  const listed = directory.length === 0 ? 'no provider' : nodeList(providers(directory))
  const sameProviders = providers(found).join() === providers(directory).join()
  return ` That is out of date: the authority lists ${sameProviders ? 'a newer value' : listed}.`
}

function lookup({ node, hit, stale, found }: Of<'lookup'>, episode: Episode): Account {
  const authority = authorityOf(episode.after)
  const result = [...answer(found), stale ? correction(found, episode.after) : '']
  if (hit) {
    const source = node === authority ? 'is the authority and read its own directory' : 'answered from its own cache'
    return {
      kind: stale ? 'stale' : 'first-time',
      headline: `${stale ? 'Stale hit' : 'Hit'} at node ${node}`,
      detail: [`It ${source}: no message. `, ...result]
    }
  }
  const path = pathFrom(node, episode)
  const end = path.at(-1)
  const source = end === authority ? `the authority, node ${end}` : `node ${end}, which had a cache`
  const trip = `Its query went ${count(path.length, 'hop')} to ${source}, and the answer was cached on the way back. `
  return {
    kind: stale ? 'stale' : 'query',
    headline: `Miss at node ${node}${stale ? ', with a stale answer' : ''}`,
    detail: [end === undefined ? '' : trip, ...result]
  }
}

export function costOfCrowd({ hops, after }: Episode): string {
  const queries = ofKind(hops, 'query')
  const heard = queries.filter(({ to }) => to === authorityOf(after)).length
  return `The crowd cost ${count(queries.length, 'query', 'queries')}, and the authority heard ${heard || 'none'}.`
}

function crowd({ lookups, hits, stale }: Of<'crowd'>, episode: Episode): Account {
  const outdated = stale === 0 ? [] : [`${count(stale, 'answer was', 'answers were')} stale.`]
  return {
    kind: stale === 0 ? 'query' : 'stale',
    headline: `Flash crowd: ${lookups} lookups`,
    detail: said(`${hits} were hits.`, ...outdated, costOfCrowd(episode))
  }
}

const askedAgain = ({ hops, after }: Episode): number[] =>
  ends(ofKind(hops, 'query'), 'from').filter((id) => nodeIn(after, id) !== undefined)

function newAuthority({ before, after }: Episode): string[] {
  const authority = authorityOf(after)
  return authority === undefined || authority === authorityOf(before) ? [] : [`Node ${authority} is now the authority.`]
}

function churn({ type, node }: Of<'add' | 'leave' | 'crash'>, episode: Episode): Account {
  const { before, after } = episode
  const sentences = type === 'crash' ? ['It said no goodbye.'] : []
  if (type === 'add') {
    sentences.push(...about(ownersIn(before, nodeIn(after, node)), 'gave it a zone, with the entries in it.'))
  } else {
    const heirs = ownersIn(after, nodeIn(before, node))
    sentences.push(...(heirs.length > 0 ? about(heirs, 'took over its zone.') : ['Its zone has no owner yet.']))
    if (isListed(after, node)) sentences.push('Its entry stays listed until its lifetime ends.')
    else if (type === 'leave' && isListed(before, node)) sentences.push('Its entry was withdrawn.')
  }
  return {
    kind: 'overlay',
    headline: `Node ${node} ${{ add: 'joined', leave: 'left', crash: 'crashed' }[type]}`,
    detail: said(...sentences, ...newAuthority(episode), ...about(askedAgain(episode), 'asked again to mend the tree.'))
  }
}

function provide({ node, change }: Of<'provide'>, authority: string, { directory }: View): Account {
  if (change === 'none') {
    return { kind: 'refresh', headline: `Node ${node} renewed its entry`, detail: [`${authority} noted it.`] }
  }
  if (change === 'entry') {
    return { kind: 'append', headline: `Node ${node} provides the key`, detail: [`${authority} now lists it.`] }
  }
  const value = directory.find((listing) => listing.node === node)?.value
  const detail = [`${authority} now lists it with `, value ? { quoted: value } : 'no value', '.']
  return { kind: 'append', headline: `Node ${node} changed its value`, detail }
}

function ofOutcome(outcome: Outcome, episode: Episode): Account {
  const id = authorityOf(episode.after)
  const authority = id === undefined ? 'The authority' : `The authority, node ${id},`
  switch (outcome.type) {
    case 'lookup':
      return lookup(outcome, episode)
    case 'crowd':
      return crowd(outcome, episode)
    case 'provide':
      return provide(outcome, authority, episode.after)
    case 'withdraw':
      return { kind: 'delete', headline: `Node ${outcome.node} withdrew`, detail: [`${authority} struck it out.`] }
    case 'capacity':
      return {
        kind: 'overlay',
        headline: `Node ${outcome.node} has ${outcome.level} capacity`,
        detail: [`It ${CAPACITY_WORDS[outcome.level]}${outcome.level === 'full' ? '' : ', but still answers queries'}.`]
      }
    default:
      return churn(outcome, episode)
  }
}

/** The entries that have left the directory, other than by the episode's own withdrawal. */
function endings({ outcome, before, after }: Episode): string[] {
  const withdrawn = outcome?.type === 'withdraw' || outcome?.type === 'leave' ? outcome.node : undefined
  const ended = before.directory.map(({ node }) => node).filter((id) => id !== withdrawn && !isListed(after, id))
  if (ended.length === 0) return []
  const crashed = ended.filter((id) => nodeIn(after, id) === undefined)
  return [`The authority no longer lists ${nodeList(ended)}.`, ...about(crashed, 'had gone without withdrawing.')]
}

/** The cause of an episode that no action set off. Some have nothing to tell, such as a clear-bit that is overdue. */
function unprompted(episode: Episode): Account | undefined {
  const { hops, before, after } = episode
  const [push] = ofKind(hops, ...PUSHES)
  const askers = askedAgain(episode)
  if (endings(episode).length > 0) return { kind: 'delete', headline: 'An entry ended', detail: [] }
  const back = after.directory.map(({ node }) => node).filter((id) => !isListed(before, id))
  if (back.length > 0) {
    return { kind: 'append', headline: 'An entry is back', detail: [`The authority lists ${nodeList(back)} again.`] }
  }
  if (push !== undefined && (nodeIn(after, push.from)?.capacity ?? 'full') !== 'full') {
    return { kind: push.kind, headline: 'An update had its turn', detail: [`Node ${push.from} had capacity for it.`] }
  }
  if (push?.kind === 'refresh') {
    return {
      kind: 'refresh',
      headline: 'An entry was refreshed',
      detail: ['Its provider renewed it before it expired.']
    }
  }
  if (askers.length > 0 || newAuthority(episode).length > 0) {
    const detail = said(...newAuthority(episode), ...about(askers, 'asked again.'))
    return { kind: 'query', headline: 'The tree mends itself', detail }
  }
  if (push !== undefined) return { kind: push.kind, headline: 'A late update', detail: [] }
  if (unsubscribed(episode).length + dropped(episode).length === 0) return undefined
  return { kind: 'clear-bit', headline: 'Cut-off', detail: [] }
}

/** What an episode comes to in plain words. Every figure and name in it is taken from the episode. */
export function narrate(episode: Episode): Account | undefined {
  const account = episode.outcome === undefined ? unprompted(episode) : ofOutcome(episode.outcome, episode)
  const sentences = [...endings(episode), ...consequences(episode)]
  return account && { ...account, detail: [...account.detail, ...sentences.map((each) => ` ${each}`)] }
}
